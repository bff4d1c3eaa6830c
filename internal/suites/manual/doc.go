// Package manual follows pages of the manual as a reader would. It saves each file that a page
// says to save, runs each command of its transcripts, and compares what they print.
//
// It needs the Java client's jar in PAXOSCP_TEST_JAR, and a Python with grpcio-tools in
// PAXOSCP_TEST_PYTHON. scripts/test sets both.
package manual
