package txclient_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"

	"github.com/paxoscp/paxoscp/txclient"
)

// A transfer between two accounts. Update runs the function again if another
// transaction changes either balance first.
func Example() {
	ctx := context.Background()
	path, stop := startCluster() // stands for "paxoscp init" and "paxoscp serve"
	defer stop()

	client, err := txclient.Open(ctx, path, txclient.WithSite("a"))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	add := func(tx *txclient.Tx, account string, amount int) error {
		balance := 0
		value, err := tx.Get(account, "balance")
		if err == nil {
			balance, err = strconv.Atoi(string(value))
		}
		if err != nil && !errors.Is(err, txclient.ErrNotFound) {
			return err
		}
		return tx.Put(account, "balance", []byte(strconv.Itoa(balance+amount)))
	}
	err = client.Update(ctx, "bank", func(tx *txclient.Tx) error {
		return errors.Join(add(tx, "alice", -30), add(tx, "bob", 30))
	})
	if err != nil {
		log.Fatal(err)
	}

	// The function may run twice, so print only once View has returned.
	var balance []byte
	err = client.View(ctx, "bank", func(tx *txclient.Tx) (err error) {
		balance, err = tx.Get("bob", "balance")
		return err
	})
	fmt.Println(string(balance), err)
	// Output: 30 <nil>
}

// Two transactions find a seat free and both take it. Only one commits.
func ExampleClient_Begin() {
	ctx := context.Background()
	client, stop := connect()
	defer stop()

	take := func(passenger string) *txclient.Tx {
		tx, err := client.Begin(ctx, "flight")
		if err != nil {
			log.Fatal(err)
		}
		if _, err := tx.GetRow("12A"); !errors.Is(err, txclient.ErrNotFound) {
			log.Fatal("the seat is not free: ", err)
		}
		if err := tx.Put("12A", "passenger", []byte(passenger)); err != nil {
			log.Fatal(err)
		}
		return tx
	}
	first, second := take("alice"), take("bob")

	result, err := first.Commit(ctx)
	fmt.Println(result.Position, err)
	_, err = second.Commit(ctx)
	fmt.Println(errors.Is(err, txclient.ErrConflict), err)
	// Output:
	// 1 <nil>
	// true transaction aborted: position 1 changed what it read
}

// Any client can settle a commit by its id, and always gets the same answer.
func ExampleClient_Outcome() {
	ctx := context.Background()
	client, stop := connect()
	defer stop()

	result, err := client.Transact(ctx, "orders", func(tx *txclient.Tx) error {
		return tx.Put("1001", "state", []byte("paid"))
	})
	// After ErrUnknownOutcome, keep result.ID and ask before trying again.
	if err != nil && !errors.Is(err, txclient.ErrUnknownOutcome) {
		log.Fatal(err)
	}

	switch result, err := client.Outcome(ctx, "orders", result.ID); {
	case err == nil:
		fmt.Println("committed at position", result.Position)
	case errors.Is(err, txclient.ErrConflict):
		fmt.Println("aborted, and safe to run again")
	default:
		fmt.Println("still unknown:", err)
	}
	// Output: committed at position 1
}

// A scan covers [from, to), and includes the transaction's own writes.
func ExampleTx_Scan() {
	client, stop := connect()
	defer stop()

	tx, err := client.Begin(context.Background(), "shop")
	if err != nil {
		log.Fatal(err)
	}
	defer tx.Rollback()
	for key, price := range map[string]string{"fruit/pear": "3", "fruit/apple": "2", "tool/saw": "20"} {
		if err := tx.Put(key, "price", []byte(price)); err != nil {
			log.Fatal(err)
		}
	}
	// "0" is the byte after "/", so this is every key with the prefix.
	for row, err := range tx.Scan("fruit/", "fruit0", 0) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(row.Key, string(row.Attrs["price"]))
	}
	// Output:
	// fruit/apple 2
	// fruit/pear 3
}

// A local read waits for no other site, and still sees this client's commits.
func ExampleLocalRead() {
	ctx := context.Background()
	client, stop := connect()
	defer stop()

	err := client.Update(ctx, "settings", func(tx *txclient.Tx) error {
		return tx.Put("alice", "theme", []byte("dark"))
	})
	if err != nil {
		log.Fatal(err)
	}
	var row txclient.Row
	err = client.View(ctx, "settings", func(tx *txclient.Tx) (err error) {
		row, err = tx.GetRow("alice")
		return err
	}, txclient.LocalRead())
	fmt.Println(string(row.Attrs["theme"]), err)
	// Output: dark <nil>
}

// Under Paxos-CP a transaction that loses its position moves on to the next,
// unless the winner changed what it read.
func ExampleWithProtocol() {
	ctx := context.Background()
	client, stop := connect(txclient.WithProtocol(txclient.PaxosCP))
	defer stop()

	var txs []*txclient.Tx
	for _, key := range []string{"alice", "bob"} {
		tx, err := client.Begin(ctx, "users")
		if err != nil {
			log.Fatal(err)
		}
		if err := tx.Put(key, "active", []byte("yes")); err != nil {
			log.Fatal(err)
		}
		txs = append(txs, tx)
	}
	for _, tx := range txs {
		result, err := tx.Commit(ctx)
		fmt.Println("position", result.Position, "promotions", result.Promotions, err)
	}
	// Output:
	// position 1 promotions 0 <nil>
	// position 2 promotions 1 <nil>
}

// A transfer between accounts in two groups. It reads nothing, so it never conflicts, and
// the bound keeps the payer out of debt.
func ExampleClient_UpdateAcross() {
	ctx := context.Background()
	client, stop := connect()
	defer stop()

	deposit, err := client.Transact(ctx, "eu", func(tx *txclient.Tx) error { return tx.Add("alice", "cents", 5000) })
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(deposit.Sum("alice", "cents"))

	for range 2 {
		fmt.Println(client.UpdateAcross(ctx, func(txs *txclient.Across) error {
			eu, us := txs.Group("eu"), txs.Group("us")
			return errors.Join(eu.AddAtLeast("alice", "cents", -3000, 0), us.Add("bob", "cents", 3000))
		}))
	}
	// Output:
	// 5000 true
	// <nil>
	// in group "eu": increment refused: attribute "cents" of row "alice" is 2000, and adding -3000 would take it below 0
}
