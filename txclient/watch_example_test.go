package txclient_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/paxoscp/paxoscp/txclient"
)

// A watch goes on from a cursor. An application stores that of each event together with
// what it made of the event.
func ExampleClient_Watch() {
	ctx := context.Background()
	client, stop := connect()
	defer stop()

	cursor, err := client.Cursor(ctx, "shop")
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		err := client.Update(ctx, "shop", func(tx *txclient.Tx) error {
			return errors.Join(tx.Add("stock/apples", "count", 5), tx.Put("visits", "last", []byte("alice")))
		})
		if err != nil {
			log.Fatal(err)
		}
	}

	// Each watch here stops after one event, and the next resumes from its cursor.
	for range 2 {
		for event, err := range client.Watch(ctx, "shop", "stock/", "stock0", txclient.After(cursor)) {
			if err != nil {
				log.Fatal(err)
			}
			for _, w := range event.Writes {
				fmt.Println(w.Key, "rose by", w.Delta, "to", w.Sum)
			}
			cursor = event.Cursor
			break
		}
	}
	// Output:
	// stock/apples rose by 5 to 5
	// stock/apples rose by 5 to 10
}
