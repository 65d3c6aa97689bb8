# jmount's life: mounting, ending, and what goes wrong in between.
load jmount

@test "in each mode, the files are at home when jmount -u returns" {
	sample_tree
	for options in data=ordered data=journal data=writeback data=optimistic{,\,fsync=order} compact sync; do
		own_image 16M
		jmount -o "$options" img m
		cp -r tree m/
		finish
		rm -rf out && mkdir out && debugfs -R 'rdump tree out' img 2>/dev/null
		diff -r --no-dereference tree out/tree
	done
}

@test "it mounts ext3, an external journal, a partition and a qcow2" {
	unpack external-4k
	jmount -o fakeroot,journal=journal img m
	echo one >m/new
	finish -j journal
	assert_equal "$(inside new)" one

	unpack plain-ext3-1k
	truncate -s $(($(stat -c %s img) + (2 << 20))) disk
	echo 2048 | sfdisk -q disk
	dd if=img of=disk bs=1M seek=1 conv=notrunc,sparse status=none
	qemu-img convert -O qcow2 disk disk.qcow2
	for name in 'disk?partition=1' disk.qcow2; do
		jmount -o fakeroot "$name" m
		echo two >m/new
		run -8 jfsck "$name"
		assert_output --partial "in use: mounted on $PWD/m"
		jmount -u m
		assert_equal "$(jdebug "$name" cat /new)" two
		jfsck -n "$name"
	done
}

@test "ro shows a crashed image as Linux recovers it, and changes nothing" {
	for name in plain-ext4-1k fast-commit-4k orphan-truncate-ext4 plain-bigalloc; do
		unpack "$name"
		before=$(digest img)
		jmount -o ro,fakeroot img m
		listing m | diff - "$IMAGES/$name.files"
		run ! touch m/new
		assert_output --partial 'Read-only'
		jmount -u m
		assert_equal "$(digest img)" "$before"
	done
}

@test "at= shows the past beside the present, and tells which bytes may be from later" {
	own_image 16M
	echo old >old && echo new >new
	change -- 'put old /kept' 'put old /gone' 'write old /changed 0' dsync 'rm /gone' 'put new /later' dsync crash
	tid=$(jdebug --json img log | jq -s '.[0].tid')
	before=$(digest img)
	mkdir present
	jmount -o "at=$tid" img m
	jmount -o ro img present
	assert [ -e m/gone -a ! -e m/later -a -e present/later -a ! -e present/gone ]
	for file in kept gone; do
		exact=$(jdebug --json --at "$tid" img cat "/$file" 2>/dev/null | jq -rs 'if .[0].exact then "yes" else "no" end')
		assert_equal "$(cat "m/$file") $(getfattr --only-values -n system.ejournal.exact "m/$file")" "old $exact"
		answers+=$exact
	done
	assert_equal "$answers" yesno
	run -0 jmount -u m
	assert_output --partial "1 of the files that were opened may have bytes from after transaction $tid"
	jmount -u present
	assert_equal "$(digest img)" "$before"
	assert_untouched 8 'transaction' jmount -o at=4000 img m
}

@test "a mistake gets one line, and leaves even a crashed image as it was" {
	unpack plain-ext4-1k
	assert_untouched 16 'name an image and a directory' jmount img
	assert_untouched 16 'nothing else' jmount -u img m
	assert_untouched 16 'data= takes' jmount -o data=fast img m
	assert_untouched 16 'goes with data=optimistic' jmount -o fsync=order img m
	assert_untouched 16 'commit= takes' jmount -o commit=soon img m
	assert_untouched 16 'every user' jmount -o fakeroot,allow_other img m
	assert_untouched 16 'unknown option.*colour' jmount -o colour img m
	assert_untouched 16 'cannot be remounted' jmount -o remount,ro img m
	assert_untouched 8 'missing: cannot mount here' jmount img missing
	assert_untouched 8 'Not a directory' jmount img img
	assert_untouched 8 'mounted nothing here' jmount -u m
	new_image 8M -t ext2
	assert_untouched 8 'mkjfs' jmount img m
	jmount -o ro img m
	assert [ -d m/lost+found ]
}

@test "without FUSE, it says so" {
	unshare -rm true || skip "there are no user namespaces"
	own_image 8M
	assert_untouched 8 'FUSE is not available' unshare -rm sh -c 'mount -t tmpfs none /dev && exec jmount img /dev'
}

@test "SIGTERM unmounts cleanly, even with an unlinked file open" {
	own_image 16M
	serve jmount -f img m
	echo kept >m/file
	exec 7>m/unlinked
	seq 100000 >&7 && rm m/unlinked
	kill "$SERVER"
	server_ends 0
	exec 7>&-
	run ! is_mounted
	assert_consistent img
	assert_equal "$(inside file)" kept
}

@test "SIGTERM keeps what was stored through mmap, even if qemu-nbd gets the signal too" {
	own_image 16M
	qemu-img convert -O qcow2 img disk.qcow2
	serve jmount -f disk.qcow2 m
	python3 - "$SERVER" "$(pgrep -P "$SERVER" qemu-nbd)" <<-'END'
		import mmap, os, select, signal, sys
		file = os.open("m/file", os.O_CREAT | os.O_RDWR)
		os.write(file, b"old")
		view = mmap.mmap(file, 0)
		view[:] = b"new"
		server = os.pidfd_open(int(sys.argv[1]))
		for process in sys.argv[:0:-1]:
		    os.kill(int(process), signal.SIGTERM)
		select.select([server], [], [], 20)
	END
	server_ends 0
	assert_equal "$(jdebug disk.qcow2 cat /file)" new
}

@test "a page from mmap that finds no room fails the unmount, unless its file is gone" {
	for status in 8 0; do
		own_image 8M
		jmount -o max_read=8192,lazytime,nodiratime img m
		truncate -s 1M m/holes
		cat /dev/zero >m/fill 2>/dev/null || true
		python3 -c 'import mmap, os; mmap.mmap(os.open("m/holes", os.O_RDWR), 0).write(b"x" * 2**20)'
		((status)) || rm m/holes
		run "-$status" jmount -u m
		((!status)) || assert_output --regexp 'inode 12: No space.*mmap is lost'
		assert_consistent img
	done
}

@test "ro tells of a directory that fails its checksum" {
	own_image 16M
	edit 'mkdir bad' 'zap_block -f bad -o 200 -l 8 -p 85 0'
	jmount -o ro,fakeroot img m
	ls m/bad
	run -4 jmount -u m
	assert_output --regexp 'inode 12: bad checksum'
}

@test "after kill -9 the journal alone recovers, with all that was synced or is older than commit=" {
	for options in data=ordered data=optimistic,fsync=order; do
		own_image 16M
		serve jmount -f -o "$options,commit=0.1" img m
		exec 7>m/unlinked
		seq 100000 >&7 && rm m/unlinked
		echo timed >m/file
		until_true sh -c 'cp img copy && jdebug copy cat /file 2>/dev/null | grep -q timed'
		kill -9 "$SERVER"
		server_ends 137
		exec 7>&-
		jfsck --no-fallback img
		assert_consistent img
		assert_equal "$(inside file)" timed
		run -8 jmount -u m/
		assert_output --partial 'server was dead'
		run ! is_mounted
	done
}

@test "what O_DSYNC, chattr +S and -o sync promise is on the disk at once" {
	for way in 'rw dd of=m/file oflag=dsync' 'rw dd of=m/file oflag=sync seek=1' 'sync tee m/file' 'rw tee m/synced/file'; do
		read -r option command <<<"$way"
		own_image 16M
		jmount -o "data=optimistic,commit=600,$option" img m
		mkdir m/synced && chattr +S m/synced
		$command <<<promised >/dev/null 2>&1
		cp img copy
		jmount -u m
		jdebug copy cat "$(grep -oP 'm\K/\S+' <<<"$command")" | grep -aq promised
	done
}

@test "after a plain unmount, the tools wait for the server" {
	own_image 16M
	serve on_odd_disk DISK_FLUSH_MS=200 jmount -f img m
	echo late >m/file
	assert_untouched 8 "in use: mounted on $PWD/m" jmount img .
	fusermount3 -u m
	run -0 jfsck --json img
	assert_json '.[0].verdict == "clean"'
	assert_equal "$(inside file)" late
	server_ends 0
}

@test "a busy mount stays, and one that lives on elsewhere is not called clean" {
	own_image 16M
	jmount img m
	exec 7>m/file
	run -8 jmount -u m
	assert_output --partial busy
	echo still >&7
	exec 7>&-
	if ((EUID == 0)); then
		mkdir second && mount --bind m second
		run -8 jmount -u m
		assert_output --partial 'still mounted elsewhere'
		mount --bind second m && umount second
	fi
	finish
	assert_equal "$(inside file)" still
}

@test "after an I/O error it turns read-only, and jmount -u gives the cause" {
	for fault in 'flush 4 EIO+' 'write 12 ENOSPC+' 'write 1 EIO'; do
		own_image 16M
		seq 9999 >old && edit 'write old old'
		serve on_odd_disk DISK_FAULT="$fault" jmount -f img m
		synced=0
		while echo "$synced" | dd of="m/$((synced + 1))" conv=fsync status=none 2>/dev/null; do
			((++synced < 20))
		done
		run ! mkdir m/new
		assert_output --partial Read-only
		cmp old m/old
		run -8 jmount -u m
		assert_output --regexp 'Input/output error|No space left'
		server_ends 8
		jfsck -y img >/dev/null || (($? == 1))
		assert_consistent img
		((synced == 0)) || assert_equal "$(inside "$synced")" $((synced - 1))
	done
}

@test "damage turns it read-only, keeps what was done, and marks the filesystem for a check" {
	own_image 16M
	edit 'mkdir bad' 'zap_block -f bad -o 30 -l 8 -p 85 0'
	jmount -o fakeroot img m
	echo before >m/file
	run ! ls m/bad
	assert_output --partial 'needs cleaning'
	run ! touch m/after
	assert_output --partial Read-only
	run ! bash -c ': >>m/file'
	assert_equal "$(cat m/file)" before
	run -4 jmount -u m
	assert_output --regexp 'inode 12.*read-only'
	assert_equal "$(field 'Filesystem state') $(inside file)" 'clean with errors before'
	assert_untouched 4 jfsck jmount img m
	run -1 jfsck -y img
	assert_consistent img
}

@test "power cuts under SQLite and churn lose nothing that fsync promised" {
	run -0 mount-cuts --states 24 --rounds 12
	assert_line --regexp '^0 of 24 '
}
