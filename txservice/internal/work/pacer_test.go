package work

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"
)

func TestPacerFindsASizeThatFits(t *testing.T) {
	var p Pacer
	var sizes []int
	for left := 100; left > 0; {
		size := p.Size(left)
		sizes = append(sizes, size)
		_ = p.Try(size, time.Hour, func() error {
			if size > 30 {
				return errors.New("too large")
			}
			left -= size
			return nil
		})
	}
	if want := []int{100, 50, 25, 50, 25, 50, 25, 25}; !slices.Equal(sizes, want) {
		t.Errorf("it tried %v, want %v", sizes, want)
	}
}

func TestPacerDoesNotGrowAPieceThatOnlyJustFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pacer
		_ = p.Try(100, timeout, func() error { return errFault })
		_ = p.Try(50, timeout, func() error { time.Sleep(timeout / 2); return nil })
		if size := p.Size(1000); size != 50 {
			t.Errorf("the next piece has size %d", size)
		}
	})
}

func TestPiecesResumeWhereTheyStopped(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, _ *logtest.Hook) {
		var p Pacer
		stored, room := 0, 40
		write := func(_ context.Context, from, to int) error {
			if from != stored {
				t.Fatalf("a piece starts at %d, with %d stored", from, stored)
			}
			if to > room {
				return errFault
			}
			stored = to
			return nil
		}
		done, err := p.InPieces(s, 0, 100, write)
		if done != room || !errors.Is(err, errFault) {
			t.Fatalf("with room for %d it got to %d: %v", room, done, err)
		}
		room = 100
		if done, err = p.InPieces(s, done, 100, write); done != 100 || stored != 100 || err != nil {
			t.Errorf("it got to %d, with %d stored: %v", done, stored, err)
		}
	})
}
