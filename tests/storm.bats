# Linux, crashed in the middle of tests/tools/storm on filesystems of random kinds. No two runs are
# alike and each round takes a minute, so these run only if STORMS says how many rounds.
# STORM_DISKS makes a round shorter.
load helpers

DISKS=(a b c d e f g h i j k l)
DISKS=("${DISKS[@]:0:${STORM_DISKS:-12}}")

setup() {
	[[ ${STORMS-} ]] || skip "STORMS does not say how many rounds"
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	cd "$BATS_TEST_TMPDIR" || return
	cc -O2 -static -o storm "$ROOT/tests/tools/storm.c"
	RANDOM=${STORM_SEED:-1}
	export GUEST_MEMORY=900M
}

# one_of NAME CHOICE...: sets the variable. A subshell would not advance $RANDOM.
one_of() {
	local choices=("${@:2}")
	printf -v "$1" %s "${choices[RANDOM % ${#choices[@]}]}"
}

# new_disks [fast_commit]: an image for each of DISKS, and in $mounts the guest's commands for them.
# There is no inline_data: under this load, Linux 6.1 damages such filesystems without any crash.
new_disks() {
	local disk feature type size journal mode options
	mounts=
	for disk in "${DISKS[@]}"; do
		one_of size 1024 2048 4096
		one_of journal 4 16
		one_of type ext3 ext4 ext4 ext4
		one_of mode data=ordered data=writeback nodelalloc data=journal
		options=(-b "$size" -J "size=$journal${1:+,fast_commit_size=1024}")
		[[ ${1-} ]] && type=ext4 mode=${mode/journal/ordered} options+=(-O "$1")
		for feature in ea_inode orphan_file ^metadata_csum quota,project meta_bg,^resize_inode \
			^flex_bg ^64bit ^dir_index bigalloc; do
			[[ $type == ext4 ]] && ((RANDOM % 4 == 0)) && options+=(-O "$feature")
		done
		[[ ${options[*]} == *bigalloc* ]] && options+=(-C $((4 * size)))
		new_image 64M -t "$type" "${options[@]}"
		mv img "$disk"
		echo "-t $type ${options[*]}, mounted with $mode" >"$disk.kind"
		mounts+="mkdir /mnt/$disk; mount -t ext4 -o commit=600,noatime,$mode /dev/ubd$disk /mnt/$disk; "
	done
}

# crash_in_storm [SCRIPT]: runs a storm on each disk for a while, and then the script.
crash_in_storm() {
	local disk storms=
	for disk in "${DISKS[@]}"; do
		storms+="cd /mnt/$disk; storm $RANDOM; "
	done
	in-linux --add storm "$mounts $storms usleep $((500 + RANDOM % 2500))000; ${1-}" "${DISKS[@]}"
}

# recover_disks: jfsck needs no help, and jdebug reads the crashed image. A failure keeps the image.
recover_disks() {
	local disk
	for disk in "${DISKS[@]}"; do
		cp "$disk" "$disk.crashed"
		(jdebug "$disk" timeline --all && jfsck --no-fallback "$disk" && assert_consistent "$disk") >/dev/null ||
			keep_and_fail "$disk" "is not recovered"
	done
}

keep_and_fail() {
	zstd -qf "$1.crashed" -o "$BUILD/storm-failure.img.zst"
	fail "$BUILD/storm-failure.img.zst ($(cat "$1.kind")) $2"
}

@test "a crash in mid-flight is recovered as Linux recovers it" {
	for ((round = 0; round < STORMS; round++)); do
		new_disks
		crash_in_storm
		recover_disks
		for disk in "${DISKS[@]}"; do
			cp "$disk.crashed" "$disk.linux"
		done
		in-linux "$mounts umount /mnt/*" "${DISKS[@]/%/.linux}"
		for disk in "${DISKS[@]}"; do
			diff <(tree-digest "$disk" | sort) <(tree-digest "$disk.linux" | sort) ||
				keep_and_fail "$disk" "differs from what Linux makes of it"
		done
	done
}

# Linux 6.1 refuses or damages many of these, so it cannot be the reference.
@test "a crash amid fast commits leaves a consistent filesystem" {
	for ((round = 0; round < STORMS; round++)); do
		new_disks fast_commit
		crash_in_storm
		recover_disks
	done
}

@test "with fast commits, every file that was synced is there after the crash" {
	list='cd /mnt; find . -type f -exec stat -c "%n %A %u %g %s %Y" {} +; find . -type f -name "f*" -exec md5sum {} +'
	for ((round = 0; round < STORMS; round++)); do
		new_disks fast_commit
		crash_in_storm "killall -STOP storm
			while ps -o stat,comm | grep storm | grep -qv ^T; do usleep 100000; done
			find /mnt -type f -exec sync {} +; $list" >synced
		recover_disks
		in-linux "$mounts $list" "${DISKS[@]}" >found
		assert [ "$(wc -l <synced)" -gt 100 ]
		for disk in "${DISKS[@]}"; do
			assert_equal "$(grep -vxFf found synced | grep -m 5 -F "./$disk/")" "" ||
				keep_and_fail "$disk" "has lost these"
		done
	done
}

@test "power cuts that lose and reorder Linux's unflushed writes are recovered" {
	local DISKS=(a c e g i k m o) adds=(--add storm --add log-writes)
	cc -O2 -static -o log-writes "$ROOT/tests/tools/log-writes.c"
	for module in /usr/lib/uml/modules/*/kernel/drivers/md/dm-{mod,log-writes}.ko; do
		adds+=(--add "$module")
	done
	for ((round = 0; round < STORMS; round++)); do
		if ((round % 2)); then new_disks; else new_disks fast_commit; fi
		start='insmod /bin/dm-mod.ko; insmod /bin/dm-log-writes.ko; ' storms='' end='' files=()
		for index in "${!DISKS[@]}"; do
			disk=${DISKS[index]}
			cp "$disk" "$disk.crashed"
			rm -f "$disk.trace" && truncate -s 1G "$disk.trace"
			files+=("$disk" "$disk.trace")
			start+="log-writes $disk 131072 '/dev/ubd$disk /dev/ubd$(tr a-o b-p <<<"$disk")'; "
			mounts=${mounts/ubd$disk /dm-$index }
			storms+="cd /mnt/$disk; storm $RANDOM; "
			end+="umount /mnt/$disk; log-writes $disk; "
		done
		in-linux "${adds[@]}" "$start $mounts $storms sleep 3; cd /; killall -9 storm
			while pidof storm >/dev/null; do usleep 100000; done; sleep 1; $end" "${files[@]}"
		for disk in "${DISKS[@]}"; do
			jdebug "$disk.crashed" crash-test "$disk.trace" --states 125 && continue
			mv "$disk.trace.failed.img" "$disk.crashed"
			keep_and_fail "$disk" "is a state that is not recovered"
		done
	done
}
