# Orderings that only a rare crash, or a second writer, would show.
load helpers
load disks

# keeps CHECK STATES: each crash state of ./trace on ./base passes that line of shell, with the image as $1.
keeps() {
	printf '#!/bin/sh\n%s\n' "$1" >check
	chmod +x check
	jdebug base crash-test trace --seed 1 --states "$2" --no-save --check "$PWD/check"
}

@test "the bytes of an inline file survive its move to a block, even in writeback mode with one flush" {
	mkdir tree
	echo precious >tree/f
	new_image 8M -t ext4 -O inline_data -d tree
	cp img base
	change --mode writeback --async-commit --record trace -- 'mkdir /d' dsync 'truncate /f 5000' dsync
	# shellcheck disable=SC2016 # for the check's shell
	keeps 'jdebug "$1" cat /f | grep -qa precious' 60
}

@test "a log that comes back does not zero what was written to an unwritten block of a cluster" {
	mkdir tree
	head -c 4096 /dev/zero | tr '\0' O >tree/f
	new_image 16M -t ext4 -b 4096 -O bigalloc -C 16384 -d tree
	cp img base
	write-unwritten img trace
	# shellcheck disable=SC2016 # for the check's shell
	keeps 'test "$(jdebug "$1" cat /f | tr -d ON | wc -c)" = 0' 150
}

@test "optimistic overwrites that move leave others room, so no transaction ends without an osync" {
	head -c 1M /dev/zero | tr '\0' O >old
	tr O N <old >new
	new_image 32M -t ext4 -b 4096
	mapfile -t writes < <(yes 'write new /f 0' | head -n 30)
	change --mode optimistic -- 'put old /f' dsync "${writes[@]}" 'put old /g' crash
	jdebug img cat /f | cmp - old
}

@test "the copy of an e2fsck that failed is not written back" {
	needs LIBNBD
	new_image 8M -t ext4
	qemu-img convert -O qcow2 img disk
	mkdir fake
	# shellcheck disable=SC2016 # for the stand-in's shell
	printf '#!/bin/bash\n[ $1 = -V ] && exit\nseq 9999 | dd of="${@: -1}" bs=1k seek=2 conv=notrunc status=none\nexit 8\n' >fake/e2fsck
	chmod +x fake/e2fsck
	PATH=$PWD/fake:$PATH run -8 jfsck -fy disk
	qemu-img compare img disk
}

@test "with mmp, the full check of a copy holds the claim; so it works at an offset too" {
	truncate -s 9M img
	mke2fs -qF -t ext4 -b 1024 -O mmp -E offset=1048576,mmp_update_interval=1 img 8M
	block=$(dumpe2fs -h 'img?offset=1048576' 2>/dev/null | grep -oP 'MMP block number: *\K\d+')
	sequence="od -An -tx4 -j $((1048576 + block * 1024 + 4)) -N4 $PWD/img"
	mkdir fake
	# shellcheck disable=SC2016 # for the stand-in's shell
	printf '#!/bin/bash\n[ $1 = -V ] || %s >%s\nexec %s "$@"\n' "$sequence" "$PWD/during" "$(command -v e2fsck)" >fake/e2fsck
	chmod +x fake/e2fsck
	PATH=$PWD/fake:$PATH run -0 jfsck -fy --offset 1M img
	assert [ "$(<during)" != ' ff4d4d50' ]
	assert_equal "$($sequence)" ' ff4d4d50'
}
