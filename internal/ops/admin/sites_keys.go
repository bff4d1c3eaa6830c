package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

// CheckKeyAccepted returns [ErrRefused] unless every service answers and opens
// datagrams with the key. Only then may anyone seal with it.
func (a *Admin) CheckKeyAccepted(ctx context.Context, key cluster.Key) error {
	want := cluster.Fingerprint(key)
	return a.checkKeys(ctx, "does not have key "+want, func(held []string) bool { return slices.Contains(held, want) })
}

// CheckKeySeals returns [ErrRefused] unless every service answers and seals with
// the key. Only then may anyone drop the others.
func (a *Admin) CheckKeySeals(ctx context.Context, key cluster.Key) error {
	want := cluster.Fingerprint(key)
	return a.checkKeys(ctx, "does not seal with key "+want, func(held []string) bool { return slices.Index(held, want) == 0 })
}

func (a *Admin) checkKeys(ctx context.Context, fault string, ok func(held []string) bool) error {
	var causes []string
	for _, service := range a.survey(ctx).Services {
		if service.Info == nil {
			causes = append(causes, fmt.Sprintf("site %s at %s cannot be checked (%s)", service.Site, service.Addr, service.Problem))
		} else if !ok(service.Info.Keys) {
			causes = append(causes, fmt.Sprintf("site %s at %s %s yet", service.Site, service.Addr, fault))
		}
	}
	if len(causes) == 0 || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return refusef("%s", strings.Join(causes, "; "))
}
