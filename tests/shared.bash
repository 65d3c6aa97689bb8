# For the tests of filesystems that share a journal.
# shellcheck disable=SC2034,SC2119,SC2120 # the tests use the variables, and give the options

WITH=(--with /boot=boot --with /var=var)

# three: ./img with the journal, ./boot with smaller blocks and none, ./var with larger ones and its own.
three() {
	seq 9000 >numbers
	new_image 8M -t ext2 -b 1024 && mv img boot
	new_image 16M -t ext4 -b 4096 && mv img var
	new_image 16M -t ext4 -b 2048 "$@"
	edit 'mkdir boot' 'mkdir var'
	BOOT_UUID=$(field 'Filesystem UUID' boot) VAR_UUID=$(field 'Filesystem UUID' var) FIRST_UUID=$(field 'Filesystem UUID')
}

# crashed [JDEBUG_OPTION...]: those three, with a file /n of each only in the log.
crashed() {
	three
	change "${WITH[@]}" "$@" -- begin 'put numbers /n' 'put numbers /boot/n' 'put numbers /var/n' end dsync crash
}

# assert_whole IMAGE...: each is an ordinary filesystem, and has /n.
assert_whole() {
	for image; do
		assert_consistent "$image"
		cmp <(inside n "$image") numbers
	done
}

# refused PATTERN COMMAND...: status 8 and one line, with all three as they were.
refused() {
	local before
	before=$(digest boot var)
	assert_untouched 8 "$@"
	assert_equal "$(digest boot var)" "$before"
}

# on_disk: ./img, crashed, with the journal in partition 1, a stranger in 2, and /boot in 3.
on_disk() {
	seq 9000 >numbers
	truncate -s 26M img
	printf '2048,24576\n26624,8192\n34816,16384\n' | sfdisk -q img
	mke2fs -qF -t ext4 -b 1024 -E offset=1048576 img 12M
	mke2fs -qF -t ext2 -b 1024 -E offset=13631488 img 4M
	mke2fs -qF -t ext2 -b 1024 -E offset=17825792 img 8M
	change --partition 1 -- 'mkdir /boot'
	cp img before
	change --partition 1 --with '/boot=img?partition=3' -- begin 'put numbers /n' 'put numbers /boot/n' end dsync crash
}

# has_feature IMAGE BITS: whether s_feature_incompat has any of them.
has_feature() {
	(($(od -An -tu4 --endian=little -j $((1024 + 0x60)) -N4 "$1") & $2))
}

# cut_when CONDITION COMMAND...: from the three in ./start, stops it at each flush in turn, until that holds.
cut_when() {
	for flush in {1..40}; do
		cp start/* .
		on_odd_disk DISK_FAULT="flush $flush EIO+" "${@:2}" &>/dev/null || true
		eval "$1" && return
	done
	fail "never true: $1"
}

# flip IMAGE OFFSET: inverts a byte.
flip() {
	poke "$1" "$2" "$(printf '\\x%02x' $((255 - $(od -An -tu1 -j "$2" -N1 "$1"))))"
}
