# shellcheck shell=bash
# Shared by the tests of whole disks, containers and servers.

DISKS=$IMAGES/disks
SERVERS=()

teardown() {
	stop_servers
	rm -rf "${BATS_TEST_TMPDIR:?}"/*
}

# unpack_disk NAME: a crashed raw disk as ./img.
unpack_disk() {
	unpack "$1" "$DISKS"
}

# needs FEATURE PROGRAM...: skips the test in a build without the library, or without the programs.
needs() {
	local program
	grep -q "define HAVE_$1 1" "$BUILD/config.h" || skip "built without ${1,,}"
	for program in "${@:2}"; do
		command -v "$program" >/dev/null || skip "$program is not installed"
	done
}

# small_crash: ./raw, a filesystem whose log turns the letters of with_dots into "ab..".
small_crash() {
	with_dots
	forge-log img "$A=a" "$B=b"
	mv img raw
}

# letters_in IMAGE [OPTION...]: as letters, but as recovery would leave them, and in any format.
letters_in() {
	jdebug "$@" cat /file | fold -b -w 1024 | cut -b 1024 | tr -d '\n'
}

# await COMMAND...: until it succeeds.
await() {
	local tries=1000
	until "$@"; do
		((tries--)) || fail "gave up waiting for: $*"
		sleep 0.01
	done
}

# serve NBDKIT_ARGUMENT...: sets URI.
serve() {
	rm -f socket pid
	nbdkit --foreground --exit-with-parent --log=null -U socket -P pid "$@" 3>&- &
	SERVERS+=($!)
	await test -s pid
	# shellcheck disable=SC2034 # for the tests
	URI="nbd+unix:///?socket=$PWD/socket"
}

stop_servers() {
	((${#SERVERS[@]})) || return 0
	kill -KILL "${SERVERS[@]}" 2>/dev/null || true
	wait "${SERVERS[@]}" 2>/dev/null || true
	SERVERS=()
}
