package rpc

import (
	"context"
	"errors"
	"fmt"
)

// Describe returns a table's schema, and whether the master has one. It has none
// if the table does not exist, but also if it fails to read the table's descriptor.
func (c *Client) Describe(ctx context.Context, table TableName) (schema Schema, found bool, err error) {
	err = c.retry(ctx, func() error {
		return c.callMaster(ctx, describeRequest(table), func(answer reply) (err error) {
			schema, found, err = decodeSchema(answer)
			return err
		})
	})
	if threw(err, "TableNotFoundException") || threw(err, "NamespaceNotFoundException") {
		return Schema{}, false, nil
	}
	return schema, found && err == nil, err
}

// CreateTable creates a table, and its namespace if need be, and waits until it
// answers reads. It succeeds too if somebody else creates it, with any schema.
func (c *Client) CreateTable(ctx context.Context, table TableName, schema Schema) error {
	err := c.retry(ctx, func() error {
		err := c.callMaster(ctx, createTableRequest(table, schema), nil)
		if !threw(err, "NamespaceNotFoundException") {
			return err
		}
		err = c.callMaster(ctx, createNamespaceRequest(table.Namespace), nil)
		if err != nil && !threw(err, "NamespaceExistException") {
			return err
		}
		return at(c.quorum.String(), errNewNamespace)
	})
	if err == nil || threw(err, "TableExistsException") {
		_, err = c.Get(ctx, table, Get{Row: "\x00", MaxCells: 1})
	}
	if err != nil {
		return fmt.Errorf("create table %s: %w", table, err)
	}
	return nil
}

var errNewNamespace = errors.New("the namespace is still being created")

func (c *Client) callMaster(ctx context.Context, r request, read func(reply) error) error {
	addr, err := c.quorum.address(ctx, "master")
	if err != nil {
		return err
	}
	return c.connect(endpoint{addr, masterService}).call(ctx, r, read)
}
