# The public API for reading, through examples/read-image.
load helpers

# crashed: ./img, whose log has /d/file in two versions, and then a symlink and an attribute.
crashed() {
	seq 30000 >first
	seq 5 >second
	touch -d @1234567890 second
	new_image 16M -t ext4 -b 1024
	change --mode journal -- 'mkdir /d' 'put first /d/file' dsync 'put second /d/file' 'ln -s file /d/link' \
		'setxattr /d/file user.note hello' dsync crash
	cp img before
}

read_image() {
	"$BUILD/examples/read-image" img "$@"
}

@test "a reader shows the recovered files of a crashed image, and changes nothing" {
	crashed
	run -0 read_image /d/file
	assert_output "$(printf 'mode %o, 10 bytes, modified at 1234567890\nuser.note=hello\n' "0x$(stat -c %f second)" && cat second)"
	assert_equal "$(read_image /d 2>/dev/null)" $'file\nlink'
	assert_equal "$(read_image /d/link 2>/dev/null)" file
	run -8 read_image /d/none
	assert_output 'img: /d/none: No such file or directory'
	cmp img before
}

@test "a reader lists the transactions that jdebug does, and shows a file as of one" {
	crashed
	run -0 read_image
	assert_equal "$(cut -d' ' -f1-3 <<<"$output")" "$(jdebug --json img log | jq -r '"\(.tid) live, \(.blocks)"')"
	read_image /d/file "${lines[-2]%% *}" 2>/dev/null | cmp - first
	run -8 read_image /d/file 999
}

@test "a reader doubts bytes that may be from later, and an inode that fails its checksum" {
	seq 3000 >file
	echo changed >piece
	new_image 8M -t ext4 -b 1024
	change -- 'put file /file' dsync 'write piece /file 0' dsync crash
	run -4 read_image /file "$(read_image | head -n 1 | cut -d' ' -f1)"
	assert_line --partial 'may be newer'
	jfsck -q --exit-zero img
	run -0 read_image /file
	edit 'sif /file checksum 7'
	run -4 read_image /file
	assert_line --partial 'fails its checksum'
}
