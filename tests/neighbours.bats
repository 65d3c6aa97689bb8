# Getting along with e2fsprogs and Linux: undo files, block devices, and a changed UUID.
load helpers

# spoilt [MKE2FS_OPTION...]: ./img with wrong link counts, in every KiB of a block of inodes.
spoilt() {
	mkdir -p tree && touch tree/f{1..48}
	new_image 16M -t ext4 -d tree "$@"
	edit 'sif <'{18,22,26,30}'> links_count 5'
}

# undoes FILE COMMAND...: the command repairs, and e2undo brings back every byte of the file.
undoes() {
	cp "$1" before
	rm -f undo undo.journal
	run -1 "${@:2}"
	run -1 cmp -s before "$1"
	run -0 e2undo undo "$1"
	cmp before "$1"
}

at_offset() {
	(head -c "$1" /dev/zero | tr '\0' '#' && cat img && echo after) >disk
}

@test "e2undo takes back e2fsck's repairs, at any block size and offset" {
	for size in 1024 2048 4096; do
		spoilt -b $size
		undoes img jfsck -fy -z undo img
		at_offset 32256
		undoes disk jfsck -fy -z undo --offset 32256 disk
	done
}

@test "also when e2fsck needs a backup of the superblock or the descriptors" {
	for place in $((1024 + 40)) $((1024 + 120)) $((2048 + 8)); do
		spoilt -b 1024
		poke img "$place" '\377\377\377\177'
		undoes img jfsck -fy -z undo img
	done
}

@test "also what e2fsck writes to an external journal" {
	spoilt -b 4096 -O ^has_journal
	mkjfs -q -j journal img
	poke journal 4096 junk
	cp journal journal.before
	undoes img jfsck -fy -z undo -j journal img
	run -1 cmp -s journal journal.before
	e2undo undo.journal journal
	cmp journal journal.before
}

@test "also without seccomp, by way of a copy" {
	spoilt -b 4096
	at_offset 32256
	mkdir scratch
	without=(env ASAN_OPTIONS=detect_leaks=0 TMPDIR=scratch strace -f -o calls -e 'trace=seccomp,openat'
		-e inject=seccomp:error=ENOSYS jfsck -fy -z undo --offset 32256 disk)
	undoes disk "${without[@]}"
	grep -q scratch/jfsck calls
	rm undo
	run -1 "${without[@]}"
	assert_consistent 'disk?offset=32256'
	rmdir scratch
}

@test "e2fsck writes nothing that the undo file has no room for" {
	spoilt -b 4096
	cp img before
	run -8 on_odd_disk DISK_FAULT="flush 1 ENOSPC" jfsck -fy -z undo img
	assert_output --partial 'No space left'
	cmp before img
}

@test "a refusal to write to a damaged filesystem says to run jfsck -f" {
	for damage in 'ssv inodes_per_group 0' 'sif <8> mode 0' 'zap_block -f <8> 0' 'ssv state 2'; do
		new_image 8M -t ext4 -b 1024
		edit "$damage"
		assert_untouched 4 'jfsck -f' jdebug -w img mkdir /new
		[[ $damage == *inodes_per_group* ]] && expected=4 || expected=8
		assert_untouched "$expected" 'jfsck -f' mkjfs --resize 2 img
	done
}

@test "a file of zeroes is blank, but not with one byte more" {
	new_image 8M -t ext4 -b 1024 -O ^has_journal
	(head -c 2M /dev/zero && echo) >journal
	assert_untouched 8 'journal exists' mkjfs -j journal img
	truncate -s 2M journal
	mkjfs -q -j journal img
	assert_consistent -j journal img
}

@test "after a new UUID, only jfsck -y takes the external journal back, with a log or without" {
	for end in quit crash; do
		new_image 8M -t ext4 -b 1024 -O ^has_journal,^metadata_csum
		rm -f journal && mkjfs -q -j journal img
		change -j journal -- 'mkdir /kept' dsync $end
		poke journal $((2048 + 0x100)) 'the former UUID.'
		assert_untouched 8 'now serves.*jfsck -y' jfsck -j journal img
		run -0 jfsck -y -j journal img
		jdebug -j journal img stat /kept >/dev/null
		assert_consistent -j journal img
	done
}

@test "but never with the log of another filesystem" {
	new_image 8M -t ext4 -b 1024 -O ^has_journal
	mkjfs -q -j journal img
	cp img stale
	mkjfs -q --remove -j journal img
	new_image 8M -t ext4 -b 1024 -O ^has_journal
	mkjfs -q -j journal img
	change -j journal -- 'mkdir /foreign' dsync crash
	cp stale img
	assert_untouched 8 'wrong external journal' jfsck -y -j journal img
	edit 'feature needs_recovery'
	assert_untouched 8 'wrong external journal' jfsck -y -j journal img
}

@test "block devices: mkjfs takes a zeroed one, Linux finds it, and cannot mount while we write" {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	tools=("$(command -v jdebug)" "$(command -v mkjfs)" "$(command -v jfsck)" "$(command -v e2fsck)")
	ldd "${tools[0]}" | grep -q libasan && skip "the sanitizers do not run inside Linux"
	for file in "${tools[@]}" $(ldd "${tools[@]}" | grep -oP '/\S+(?= \(0x)' | sort -u); do
		adds+=(--add "$file")
	done
	new_image 16M -t ext4 -b 1024 -O ^has_journal
	truncate -s 2M journal
	run -0 in-linux "${adds[@]}" 'mkdir /lib64 /etc; ln -s /proc/mounts /etc/mtab; ln -s /bin/ld-linux* /lib64/
		export LD_LIBRARY_PATH=/bin
		mkjfs -s 4 -j /dev/ubdb /dev/ubda || echo "too small: $?"
		mkjfs -j /dev/ubdb /dev/ubda
		mkfifo /in
		jdebug -w -j /dev/ubdb /dev/ubda </in &
		exec 3>/in
		echo "put /script /file" >&3
		echo "dump /file /made" >&3
		until [ -e /made ]; do usleep 50000; done
		mount -t ext4 /dev/ubda /mnt || echo "not mounted"
		exec 3>&-
		wait $!
		jfsck -f -z /undo -j /dev/ubdb /dev/ubda
		mount -t ext4 /dev/ubda /mnt
		cmp /mnt/file /script' img journal
	assert_output --regexp 'the device /dev/ubdb has 2097152.*too small.*busy.*not mounted'
}
