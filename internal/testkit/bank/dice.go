package bank

import (
	"math/rand/v2"
	"time"
)

// Dice makes seeded choices for one goroutine.
type Dice struct{ *rand.Rand }

// NewDice returns one of a seed's streams. The tellers use those from 1 on.
func NewDice(seed, stream uint64) Dice { return Dice{rand.New(rand.NewPCG(seed, stream))} }

// UpTo returns a duration below most.
func (d Dice) UpTo(most time.Duration) time.Duration { return time.Duration(d.Int64N(int64(most))) }

// Pick returns one of the choices.
func Pick[T any](d Dice, choices ...T) T { return choices[d.IntN(len(choices))] }
