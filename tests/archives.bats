# Archives in and out, and new images from them.
load helpers

# make_tar FILE ENTRY...: an entry is TYPE:NAME[:TEXT], with TYPE one of dir, file, symlink and link.
make_tar() {
	python3 - "$@" <<-'END'
		import io, sys, tarfile
		kinds = {"dir": tarfile.DIRTYPE, "file": tarfile.REGTYPE, "symlink": tarfile.SYMTYPE, "link": tarfile.LNKTYPE}
		with tarfile.open(sys.argv[1], "w") as archive:
		    for kind, name, text, *_ in ((entry + ":").split(":") for entry in sys.argv[2:]):
		        info = tarfile.TarInfo(name)
		        info.type, info.mode = kinds[kind], 0o755
		        info.size, info.linkname = (len(text), "") if kind == "file" else (0, text)
		        archive.addfile(info, io.BytesIO(text.encode()))
	END
}

# rootfs: ./root.tar, with all that a container's layer can have.
rootfs() {
	python3 - <<-'END'
		import io, tarfile
		def add(name, kind=tarfile.REGTYPE, data=b"", **fields):
		    info = tarfile.TarInfo(name)
		    info.type, info.size, info.mtime = kind, len(data), 1234567890.5
		    for key, value in fields.items():
		        setattr(info, key, value)
		    archive.addfile(info, io.BytesIO(data))
		acl = "user::rwx,user:70:r--,group::---,mask::r-x,other::---"
		with tarfile.open("root.tar", "w", format=tarfile.PAX_FORMAT, errors="surrogateescape") as archive:
		    add("./", tarfile.DIRTYPE, mode=0o751)
		    add("shared", tarfile.DIRTYPE, mode=0o2770, gid=50, pax_headers={"SCHILY.acl.default": acl})
		    add("shared/plain", data=b"plain\n", uid=100000, gid=7)
		    add("shared/listed", data=b"x" * 1500000, mode=0o750, pax_headers={"SCHILY.acl.access": acl})
		    add("bin/ping", data=b"elf", mode=0o4755, pax_headers={"SCHILY.xattr.security.selinux": "bin_t", "SCHILY.xattr.user.a": "b"})
		    add("bin/twin", tarfile.LNKTYPE, linkname="bin/ping")
		    add("dev/big", tarfile.CHRTYPE, devmajor=300, devminor=70000)
		    add("dev/fifo", tarfile.FIFOTYPE)
		    add("far", tarfile.SYMTYPE, linkname="../" * 60 + "x")
		    add("e\u0301 decomposed")
		    add("not \udcff UTF-8")
	END
}

# facts IMAGE: all that an archive keeps of each file.
facts() {
	jdebug "$1" ls -R / | sed 's/^/stat /' | jdebug --json "$1" |
		jq -c 'select(.path != "/lost+found") | [.path, .type, .mode, .links, .uid, .gid, .size, .mtime, .mtime_ns,
			.target, .major, .minor, (.xattrs | sort), ([.extents[].count] | add)]'
}

@test "untar keeps owners, devices, links, ACLs and attributes, as Linux sees them" {
	rootfs
	new_image 16M -t ext4 -b 1024 -J size=1
	gzip <root.tar | jdebug -w img untar - /
	assert_consistent img
	run -0 in-linux 'mount /dev/ubda /mnt; cd /mnt; stat -c "%n %a %u:%g %h %t:%T %Y" . shared shared/* bin/twin dev/big' img
	assert_line '. 751 0:0 6 0:0 1234567890'
	assert_line 'shared 2770 0:50 2 0:0 1234567890'
	assert_line 'shared/plain 644 100000:7 1 0:0 1234567890'
	assert_line 'shared/listed 750 0:0 1 0:0 1234567890'
	assert_line 'bin/twin 4755 0:0 2 0:0 1234567890'
	assert_line 'dev/big 644 0:0 1 12c:11170 1234567890'
	names() { jdebug --json img stat "$1" | jq -r '[.xattrs[].name] | sort | join(" ")'; }
	assert_equal "$(names /shared)/$(names /shared/plain)/$(names /shared/listed)/$(names /bin/ping)" \
		'system.posix_acl_default//system.posix_acl_access/security.selinux user.a'
	jdebug -q img stat $'/e\xcc\x81 decomposed' >/dev/null
	jdebug -q img stat $'/not \xff UTF-8' >/dev/null
}

@test "all of it, and holes, survive a round trip through tar and mkjfs" {
	rootfs
	echo end >end
	mkjfs -q --create 16M -d root.tar img
	change -- 'write end /sparse 3G' 'write end /sparse 5000' 'touch /hole' 'truncate /hole 1G' dsync crash
	jdebug img tar / out.tar
	assert [ "$(stat -c %s out.tar)" -lt 2000000 ]
	mkjfs -q --create 16M -d - copy <out.tar
	assert_consistent copy
	assert_equal "$(facts copy)" "$(facts img)"
	assert_equal "$(jdebug img tar /shared/plain - | tar -xO ./plain)" plain
	run -0 tar --acls -tvvf out.tar ./shared/listed
	assert_output --partial 'user:70:r--'
	assert_untouched 8 'out.tar exists already' jdebug img tar / out.tar
}

@test "no entry lands outside the directory, by .. or by a symlink" {
	new_image 8M -t ext4
	echo secret >secret
	change -- 'mkdir /etc' 'put secret /etc/passwd' 'mkdir /in' 'ln -s /etc /in/old'
	make_tar links.tar symlink:up:../.. file:up/etc/passwd:1 symlink:top:/ file:top/a:2 file:old/b:3 file:/c:4 \
		symlink:over:/etc/passwd file:over:5
	jdebug -w img untar links.tar /in
	for entry in file:../x:1 file:a/../../x:1 link:x:../etc/passwd; do
		make_tar bad.tar "$entry"
		assert_untouched 8 "has '..' in it" jdebug -w img untar bad.tar /in
	done
	assert_equal "$(jdebug img ls -R / | grep -v ^/in | xargs)" '/etc /etc/passwd /lost+found'
	assert_equal "$(printf 'cat %s\n' /in/{etc/passwd,a,etc/b,c,over} /etc/passwd | jdebug img)" 12345secret
}

@test "a truncated archive is an error, and leaves whole files only" {
	seq 300000 >large
	echo small >small
	tar -cf whole.tar small large
	for size in 1024 1100 1500000; do
		new_image 8M -t ext4 -b 1024 -J size=1
		head -c $size whole.tar >cut.tar
		run -8 jdebug -w --mode journal img untar cut.tar /d
		assert_output --regexp '^jdebug: img: /d: .*cut.tar.*([Tt]runcated|cut short)'
		assert_equal "$(jdebug img ls /d)" small
		assert_consistent img
	done
	assert_untouched 8 'large: Unrecognized archive format' jdebug -w img untar large /e
	assert_untouched 8 'cut.tar' mkjfs -F --create 8M -d cut.tar img
	assert_equal "$(echo img*)" img
}

@test "gzip is read from files and pipes, in several members, and its checksum counts" {
	head -c 600000 /dev/urandom >noise
	tar -b 2048 -cf whole.tar noise
	{ head -c 1000 whole.tar | gzip && tail -c +1001 whole.tar | gzip && head -c 9 /dev/zero; } >whole.tgz
	mkjfs -q --create 8M -d whole.tgz img
	jdebug -w img untar - /piped < <(cat whole.tgz)
	for path in /noise /piped/noise; do
		jdebug img cat $path | cmp - noise
	done
	gzip <whole.tar >one.tgz
	cp one.tgz flipped.tgz
	printf flip | dd of=flipped.tgz bs=1 seek=3000 conv=notrunc status=none
	assert_untouched 8 'flipped.tgz: its gzip data is damaged' mkjfs -F --create 8M -d flipped.tgz img
	run -8 jdebug -w img <<<$'begin\nuntar flipped.tgz /bad\nend'
	run -8 jdebug img stat /bad
	head -c -2 one.tgz >cut.tgz
	run -8 jdebug -w img untar cut.tgz /cut
	assert_output --partial 'cut short'
}

@test "a signal ends untar while its input stalls" {
	new_image 8M -t ext4
	mkfifo pipe
	# Without --foreground a SIGCONT follows, on which the leak checker can hang.
	run -32 timeout --foreground --preserve-status --kill-after 20 1.5 jdebug -w img untar - / <>pipe
}

@test "in cpio, a name waits for the data that comes with the file's last name" {
	seq 3000 >first
	ln first second
	ln first third
	touch empty
	ln empty void
	printf '%s\n' empty first second void third | bsdtar --format newc -cf whole.cpio -T -
	new_image 8M -t ext4
	head -c 4000 whole.cpio >cut.cpio
	run -8 jdebug -w img untar cut.cpio /cut
	assert_equal "$(jdebug img ls /cut)" ""
	jdebug -w img untar whole.cpio /d
	assert_equal "$(jdebug --json img ls /d | jq -r '"\(.name) \(.links) \(.size)"' | xargs)" \
		"empty 2 0 first 3 13893 second 3 13893 third 3 13893 void 2 0"
	assert_consistent img
}

@test "odd names of attributes survive a round trip" {
	new_image 8M -t ext4
	change -- 'touch /f' 'setxattr /f "user.a=b%c ä%25%41" 1'
	jdebug img tar / - | mkjfs -q --create 8M -d - again
	assert_equal "$(jdebug --json again stat /f | jq -r '.xattrs[].name')" 'user.a=b%c ä%25%41'
}

@test "zip and cpio are read too" {
	mkdir tree
	seq 1000 >tree/ä
	ln tree/ä tree/twin
	for format in zip newc; do
		LC_ALL=C.UTF-8 bsdtar --format $format -cf archive -C tree .
		mkjfs -qF --create 8M -d archive img
		jdebug img cat /ä | cmp - tree/ä
		jdebug img cat /twin | cmp - tree/ä
	done
}

@test "whiteouts remove what lower layers have, and not what their own layer has" {
	make_tar lower.tar file:a/gone:1 file:a/kept:1 file:b/old:1 file:b/sub/old:1 file:c/in:1 file:d:1 file:e/x:1
	make_tar upper.tar file:a/.wh.gone file:b/sub/new:2 file:b/.wh..wh..opq file:b/later:2 file:c:2 dir:d file:.wh.e \
		file:f:2 file:.wh.f file:.wh.never
	mkjfs -q --create 8M -d lower.tar img
	run -8 jdebug -w -f - img <<<$'begin\nuntar upper.tar /\nend'
	assert_output --partial 'at c: Directory not empty'
	jdebug -w img untar --whiteouts upper.tar /
	assert_equal "$(jdebug img ls -R / | xargs)" '/a /a/kept /b /b/later /b/sub /b/sub/new /c /d /f /lost+found'
	assert_consistent img
	make_tar bad.tar file:a/.wh...
	assert_untouched 8 'names no file' jdebug -w img untar --whiteouts bad.tar /
}

@test "with SOURCE_DATE_EPOCH, the contents alone decide the image and its UUID" {
	export SOURCE_DATE_EPOCH=1700000000
	mkdir one two
	for name in a b c; do seq 100 >one/$name; done
	for name in c a b; do seq 100 >two/$name; done
	truncate -s 3M one/zeroes
	head -c 3M /dev/zero >two/zeroes
	mkjfs -q --create 16M -d one img
	mkjfs -q --create 16M -d two two/img
	cmp img two/img
	uuid=$(field 'Filesystem UUID')
	mv one/c one/d
	tar -c -C one . | mkjfs -qF --create 16M -d - img
	assert [ "$(field 'Filesystem UUID')" != "$uuid" ]
	assert_equal "$(jdebug img log --all 2>/dev/null | grep -c '^ *[0-9]')" 0
}

@test "--create takes a label, a UUID, a block size and a number of inodes" {
	uuid=01234567-89ab-cdef-0123-456789abcdef
	mkjfs -q --create 32M -L root -U $uuid -b 2048 -N 32 img
	assert_equal "$(field 'Filesystem volume name') $(field 'Filesystem UUID') $(field 'Block size') $(field 'Inode count')" \
		"root $uuid 2048 32"
	mkdir many && touch many/{1..30}
	assert_untouched 8 'more inodes with -N' mkjfs -F --create 32M -N 32 -d many -j journal img
	assert [ ! -e journal ]
	for option in '-L seventeen-bytes..' '-U 1234' '-b 3000' '-N 0'; do
		# shellcheck disable=SC2086 # two words
		run -16 mkjfs -F --create 32M $option img
	done
}

@test "mknod, touch, ln -sf, chown -R, chmod -R and put --keep-owner" {
	new_image 8M -t ext4 -O quota
	echo x >x
	((EUID)) || chown 12:34 x
	change -- 'mkdir -p /d/e' 'put x /outside' 'mknod -m 620 /d/tty c 5 1' 'mknod /d/e/fifo p' 'touch -d @1000000000 /d/e/t' \
		'ln -s /d /d/link' 'ln -sfn /outside /d/link' 'chown -R 7:8 /d' 'chmod -R 750 /d/e' 'put --keep-owner x /kept' \
		'ln -f /kept /d/e/fifo'
	show() { jdebug --json img stat "$1" | jq -r "\"$2\""; }
	assert_equal "$(show /d/tty '\(.type) \(.mode) \(.major):\(.minor) \(.uid):\(.gid)')" 'character device 400 5:1 7:8'
	assert_equal "$(show /d/e/t '\(.mode) \(.mtime) \(.uid)')" '488 1000000000 7'
	assert_equal "$(show /d/link '\(.target) \(.uid)') $(show /outside '\(.uid)')" '/outside 7 0'
	assert_equal "$(show /d/e/fifo '\(.links) \(.uid):\(.gid)')" "2 $(stat -c %u:%g x)"
	assert_consistent img
	assert_untouched 16 'MAJOR and MINOR' jdebug -w img mknod /n c
	assert_untouched 8 'Is a directory' jdebug -w img ln -sfT x /d
	edit 'sif /d/e/t flags 0x80010'
	assert_untouched 8 'at t, <.*immutable' jdebug -w img chown -R 1 /d
	assert_untouched 8 'link to itself' jdebug -w img ln -sf /kept /kept
}
