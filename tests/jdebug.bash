# shellcheck shell=bash
# Shared by the tests of jdebug's reading commands.

# in_linux MOUNT_OPTIONS LINE...: Linux runs the lines in ./img, and crashes unless they unmount it.
in_linux() {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	in-linux "mount -t ext4 -o $1 /dev/ubda /mnt; cd /mnt; $(printf '%s\n' "${@:2}")" img
}

# events [ARG...]: the timeline, or another such command, as "EVENT [OLD_PATH] PATH" lines.
events() {
	jdebug --json img "${@:-timeline}" | jq -r '[.event, .old_path // empty, .path] | join(" ")'
}

# tids [ARG...]: the numbers that log lists.
tids() {
	jdebug --json img log "$@" | jq .tid
}

# tid_of EVENT PATH: the last transaction with that event.
tid_of() {
	jdebug --json img timeline --all --event "$1" --path "$2" | jq -s '.[-1].tid'
}

# offset_of TEXT: where it first is in ./img.
offset_of() {
	grep -obUaF -m 1 "$1" img | head -n 1 | cut -d: -f1
}

# paths_in LISTING
paths_in() {
	cut -d' ' -f1 "$1" | LC_ALL=C sort
}
