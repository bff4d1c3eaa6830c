//go:build !linux && !darwin

package daemon

func ignoreJobControl() {}

func resourceLimits() limits { return limits{} }
