// Package javatest runs a Java bank, Tellers.java, through the HBase client against real serve
// processes, while each site in turn is killed and one is frozen. The history checker judges
// every attempt. A majority is always up, so no call may fail or end unknown.
//
//	scripts/java build
//	export PAXOSCP_TEST_JAR=$PWD/txclient/java/target/paxoscp-hbase.jar
//	go test ./internal/suites/javatest -v -timeout 0 -faults 3m
//
// A run lasts for -faults, and at least until every fault has happened. Each fault lasts until
// every teller has committed during it. Without the jar the test is skipped, or with CI=true fails.
package javatest
