package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

// The table that the Java program fills, and its column as a Go client names it.
const (
	javaTable = "java"
	javaAttr  = "f:v"
)

// javaWork is something that scripts/bench.d/java can measure.
type javaWork string

const (
	paperWork javaWork = "paper"
	getWork   javaWork = "get"
	putWork   javaWork = "put"
)

// jvm is a running scripts/bench.d/java/Bench.java.
type jvm struct {
	cmd      *exec.Cmd
	requests io.Writer
	replies  *json.Decoder
}

// startJVM returns once the program has filled its table. The settings are HBase's, as NAME=VALUE.
func startJVM(ctx context.Context, settings ...string) (*jvm, error) {
	if *javaClasses == "" || *javaLogging == "" {
		return nil, errors.New("the Java scenarios need -java-classpath and -java-logging; scripts/bench gives them")
	}
	cmd := exec.CommandContext(ctx, *javaProgram,
		// Room for garbage, as load.GCPercent gives the loops in Go.
		"-XX:+UseParallelGC", "-Xms1g", "-Xmx2g",
		// Without this, HBase's client takes a slower way with bytes.
		"--add-opens=java.base/java.nio=ALL-UNNAMED",
		"-Dlog4j2.configurationFile="+*javaLogging, "-cp", *javaClasses, "Bench", javaTable, strconv.Itoa(*rows))
	cmd.Args = append(cmd.Args, settings...)
	cmd.Stderr = os.Stderr
	requests, inErr := cmd.StdinPipe()
	replies, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	j := &jvm{cmd, requests, json.NewDecoder(replies)}
	if err := j.replies.Decode(&struct{}{}); err != nil {
		j.close()
		return nil, fmt.Errorf("the Java program did not fill its table: %w", err)
	}
	return j, nil
}

func (j *jvm) close() {
	_ = j.cmd.Process.Kill() // it may have ended by itself
	_ = j.cmd.Wait()         // and reports the signal if not
}

// running is [load.Run] in the JVM, with a thread for each client.
func (j *jvm) running(work javaWork) side {
	return func(_ context.Context, spec load.Spec) (load.Result, error) {
		defer time.AfterFunc(spec.Warmup+spec.Time+time.Minute, func() { _ = j.cmd.Process.Kill() }).Stop()
		if _, err := fmt.Fprintln(j.requests, work, spec.Clients, spec.Warmup.Milliseconds(), spec.Time.Milliseconds()); err != nil {
			return load.Result{}, err
		}
		var samples load.Samples
		if err := j.replies.Decode(&samples); err != nil {
			return load.Result{}, fmt.Errorf("the Java program failed or hung in its %s: %w", work, err)
		}
		result, err := samples.Summarize(spec)
		if err == nil && result.Commits == 0 {
			err = fmt.Errorf("no %s ended in Java: give the benchmark more time", work)
		}
		return result, err
	}
}
