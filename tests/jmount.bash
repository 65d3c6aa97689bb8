# shellcheck shell=bash
# For the tests of jmount, which mount ./img on ./m.
load helpers

setup() {
	has_fuse || skip "there is no FUSE: /dev/fuse, fusermount3, or the right to mount"
	cd "$BATS_TEST_TMPDIR" && mkdir m
}

# own_image SIZE [MKE2FS_OPTION...]: a new ext4 as ./img, whose root is the user's.
own_image() {
	new_image "$1" -t ext4 -E "root_owner=$(id -u):$(id -g)" "${@:2}"
}

# until_true COMMAND...: waits for it, at most 20 seconds.
until_true() {
	for _ in {1..1000}; do
		"$@" && return
		sleep 0.02
	done
	fail "never true: $*"
}

is_mounted() {
	grep -qF " $PWD/m fuse.jmount " /proc/self/mounts
}

# serve COMMAND...: runs a jmount -f until it has mounted. Sets SERVER; its messages go to ./said.
serve() {
	"$@" 2>said 3>&- &
	# shellcheck disable=SC2034 # for the tests
	SERVER=$!
	until_true is_mounted
	stat -f m >/dev/null
}

# server_ends STATUS
server_ends() {
	local status=0
	wait "$SERVER" || status=$?
	[[ $status == "$1" ]] || fail "the server ended with $status: $(cat said)"
}

# finish [E2FSCK_OPTION...]: unmounts, which leaves a clean image.
finish() {
	jmount -u m
	assert_consistent "$@" img
}

need_root() {
	((EUID == 0)) || skip "only root can act as other users"
}

# as_user ID COMMAND...
as_user() {
	setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"
}
