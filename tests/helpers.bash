# shellcheck shell=bash
# Shared by all bats files. Each test runs in an empty folder of its own.

bats_require_minimum_version 1.5.0
export BATS_LIB_PATH=${BATS_LIB_PATH:-}:/usr/lib/bats
bats_load_library bats-support
bats_load_library bats-assert

export ROOT=$BATS_TEST_DIRNAME/..
export BUILD=${BUILD:-$ROOT/build}
export IMAGES=$ROOT/tests/images
PATH=$BUILD/mkjfs:$BUILD/jreplay:$BUILD/jfsck:$BUILD/jdebug:$BUILD/jmount:$BUILD/examples:$BUILD/tests/tools:$ROOT/tests/tools:$PATH:/usr/sbin:/sbin
# power-cut preloads a library; and a sanitizer's finding must not pass for one of our statuses.
export ASAN_OPTIONS=verify_asan_link_order=0:exitcode=99 UBSAN_OPTIONS=exitcode=99

setup() {
	cd "$BATS_TEST_TMPDIR" || return
}

# unmount_all: whatever a test has left mounted.
unmount_all() {
	local place
	while read -r place; do
		jmount -u "$place" 2>/dev/null || fusermount3 -uqz "$place" || true
	done < <(awk -v here="$BATS_TEST_TMPDIR/" '$3 == "fuse.jmount" && index($2, here) == 1 { print $2 }' /proc/self/mounts)
}

# Root in a container may have the device, but lack the right to mount.
has_fuse() {
	[[ -c /dev/fuse ]] && (: <>/dev/fuse) 2>/dev/null && command -v fusermount3 >/dev/null &&
		{ ((EUID)) || unshare --mount true 2>/dev/null; }
}

teardown() {
	unmount_all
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

# assert_consistent [E2FSCK_OPTION...] IMAGE: e2fsck -fn passes, and asks no question,
# but for offers to optimize extent trees that Linux left.
assert_consistent() {
	local said
	said=$(e2fsck -fn "$@" 2>&1) && [[ ${said//Optimize\? no/} != *'? no'* && $said != *'skipping journal'* ]] && return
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

# with_dots [MKE2FS_OPTION...]: ./img with /file, whose four blocks A, B, C and D are full of dots.
with_dots() {
	new_image 8M -t ext4 -b 1024 -J size=1 "$@"
	head -c 4096 /dev/zero | tr '\0' . >dots
	edit 'write dots file'
	# shellcheck disable=SC2034 # for the tests
	read -r A B C D < <(debugfs -R 'blocks file' img 2>/dev/null)
}

# letters [IMAGE]: the last byte of each of those blocks.
letters() {
	debugfs -c -R 'cat file' "${1:-img}" 2>/dev/null | fold -b -w 1024 | cut -b 1024 | tr -d '\n'
}

# journal_sequence: of ./img, in decimal.
journal_sequence() {
	echo $(($(field 'Journal sequence')))
}

# recovers FOLDER NAME COMMAND...: the command makes the crashed image what Linux made of it, once.
recovers() {
	unpack "$2" "$1"
	"${@:3}" "${JOURNAL[@]}" img >/dev/null || fail "$2: status $?"
	assert_consistent "${JOURNAL[@]}" img
	assert_files img "$1/$2.files"
	touch -d 2001-01-01 img journal
	run -0 "${@:3}" --json "${JOURNAL[@]}" img
	assert_json '.[0].verdict == "clean"'
	assert_equal "$(find img journal -newermt 2002-01-01)" ""
}

# survives_power_cuts STATES 'COMMAND' 'CHECK': tests/tools/power-cut on ./img.
survives_power_cuts() {
	run -0 power-cut --states "$1" img "$2" "$3"
	assert_output --regexp "^0 of $1 "
}

# A check for power-cut: e2fsck has no question, and the files are those of ./expected.
# shellcheck disable=SC2034 # for the tests
INTACT='e2fsck -fn {} >fsck.log && ! grep "? no" fsck.log && listing {} | cmp - expected'

# change [JDEBUG_OPTION...] -- LINE...: runs the lines as a script of jdebug -w on ./img.
change() {
	local options=()
	while [[ $1 != -- ]]; do
		options+=("$1")
		shift
	done
	printf '%s\n' "${@:2}" | jdebug -w "${options[@]}" img
}

# inside PATH [IMAGE]: a file's contents, as debugfs finds them at home.
inside() {
	debugfs -c -R "cat $1" "${2:-img}" 2>/dev/null
}

# junk_image SIZE [MKE2FS_OPTION...]: as new_image, but stale bytes would show.
junk_image() {
	head -c "$1" /dev/zero | tr '\0' '#' >img
	mke2fs -qF -E nodiscard "${@:2}" img 2>mke2fs.log || fail "$(cat mke2fs.log)"
}

# on_odd_disk [VARIABLE=VALUE...] COMMAND...: see tests/tools/odd-disk.c. Leaves ./counts.
on_odd_disk() {
	env LD_PRELOAD="$BUILD/tests/tools/odd-disk.so" DISK_COUNTS=counts "$@"
}
