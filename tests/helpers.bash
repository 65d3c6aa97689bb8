# shellcheck shell=bash
# Shared by all bats files. Each test runs in an empty folder of its own.

bats_require_minimum_version 1.5.0
export BATS_LIB_PATH=${BATS_LIB_PATH:-}:/usr/lib/bats
bats_load_library bats-support
bats_load_library bats-assert

export ROOT=$BATS_TEST_DIRNAME/..
export BUILD=${BUILD:-$ROOT/build}
export IMAGES=$ROOT/tests/images
PATH=$BUILD/mkjfs:$BUILD/jreplay:$BUILD/jfsck:$BUILD/jdebug:$ROOT/tests/tools:$PATH:/usr/sbin:/sbin
# power-cut preloads a library; and a sanitizer's finding must not pass for one of our statuses.
export ASAN_OPTIONS=verify_asan_link_order=0:exitcode=99 UBSAN_OPTIONS=exitcode=99

setup() {
	cd "$BATS_TEST_TMPDIR" || return
}

teardown() {
	chmod -R u+rwx "$BATS_TEST_TMPDIR"
	rm -rf "${BATS_TEST_TMPDIR:?}"/*
}

# unpack NAME [FOLDER]: a crashed image as ./img. JOURNAL gets "-j journal" if it has an external one.
unpack() {
	local from=${2:-$IMAGES}/$1
	rm -f img journal
	zstd -qd --sparse "$from.img.zst" -o img
	chmod u+w img
	JOURNAL=()
	[[ -f $from.journal.zst ]] || return 0
	zstd -qd --sparse "$from.journal.zst" -o journal
	chmod u+w journal
	# shellcheck disable=SC2034 # for the tests
	JOURNAL=(-j journal)
}

# names PATTERN [FOLDER]: the crashed images whose names match.
names() {
	local file
	for file in "${2:-$IMAGES}"/$1.img.zst; do
		[[ -f $file ]] && basename "$file" .img.zst
	done
}

# new_image SIZE [MKE2FS_OPTION...]: a new filesystem as ./img.
new_image() {
	rm -f img
	truncate -s "$1" img
	mke2fs -qF "${@:2}" img 2>mke2fs.log || fail "$(cat mke2fs.log)"
}

# sample_tree: a few files in ./tree.
sample_tree() {
	mkdir -p tree/sub
	seq 30000 >tree/numbers
	echo hello >tree/sub/greeting
	ln -s sub/greeting tree/link
}

# edit COMMAND...: runs debugfs commands on ./img.
edit() {
	printf '%s\n' "$@" | debugfs -w -f - img >debugfs.log 2>&1
}

# field NAME [IMAGE]: a line of dumpe2fs -h.
field() {
	dumpe2fs -h "${2:-img}" 2>/dev/null | sed -n "s/^$1: *//p"
}

# poke FILE OFFSET BYTES: writes printf's BYTES.
poke() {
	# shellcheck disable=SC2059
	printf "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# journal_offset POSITION: where a block of the internal journal is in ./img.
journal_offset() {
	echo $(($(debugfs -c -R "bmap <8> $1" img 2>/dev/null) * $(field 'Block size')))
}

digest() {
	cat "$@" | cksum
}

# assert_consistent [E2FSCK_OPTION...] IMAGE: e2fsck -fn passes, and asks no question at all.
assert_consistent() {
	local said
	said=$(e2fsck -fn "$@" 2>&1) && [[ $said != *'? no'* && $said != *'skipping journal'* ]] && return
	fail "e2fsck -fn $*: $said"
}

# assert_files IMAGE LISTING
assert_files() {
	listing "$1" | diff - "$2" >listing.diff || fail "$1 differs from $2: $(head listing.diff)"
}

# assert_untouched STATUS PATTERN COMMAND...: one line on stderr with the cause, and ./img as it was.
assert_untouched() {
	local before
	before=$(digest img)
	run --separate-stderr "${@:3}"
	# shellcheck disable=SC2154 # set by run
	[[ $status == "$1" && $stderr =~ $2 && ${#stderr_lines[@]} == 1 ]] ||
		fail "${*:3}: wanted status $1 and one line with '$2', got $status and: $stderr"
	assert_equal "$(digest img)" "$before"
}

# assert_json FILTER: the last run's output, as an array of its lines, makes jq's filter true.
assert_json() {
	# shellcheck disable=SC2154 # set by run
	jq -se "$1" <<<"$output" >/dev/null || fail "not true: $1 of: ${output:0:2000}"
}

# need_linux: skips the test without User-Mode Linux; else builds ./churn, the guest's workload.
need_linux() {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	cc -O2 -static -o churn "$ROOT/tests/tools/churn.c"
}
