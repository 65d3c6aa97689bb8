# Real programs on a mount. MOUNT_SECONDS=N makes the stress longer, and builds this project there.
load jmount

checksums() {
	# shellcheck disable=SC2016 # for the shell that runs it
	echo 'find . -name lost+found -prune -o -type f -print | LC_ALL=C sort | xargs md5sum | md5sum'
}

# As finish, and then Linux reads the same bytes.
finish_for_linux() {
	local ours
	ours=$(cd m && sh -c "$(checksums)")
	finish
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	run -0 in-linux "mount -t ext4 -o ro /dev/ubda /mnt; cd /mnt; $(checksums)" img
	assert_output --partial "$ours"
}

@test "the system calls behave as on ext4" {
	own_image 64M -b 4096
	jmount img m
	system-calls m
	finish
}

@test "git, tar, SQLite and fio work side by side, and Linux reads what they wrote" {
	export GIT_CONFIG_GLOBAL=/dev/null
	cp -r "$ROOT/lib" source
	git -C source init -q && git -C source add . && git -C source -c user.name=a -c user.email=a@b commit -qm first
	own_image 128M
	jmount img m
	mkdir -p m/tree/sub && seq 9999 >m/tree/sub/file && ln m/tree/sub/file m/tree/link && mkfifo m/tree/pipe
	setfacl -m "u:$(id -u):r" m/tree/link && setfacl -dm "g:$(id -g):rx" m/tree/sub && setfattr -n user.a -v b m/tree
	pack=(tar --acls --xattrs --sort=name --pax-option 'delete=atime,delete=ctime')
	"${pack[@]}" -C m -cf first.tar tree

	(git clone -q --no-local source m/clone && git -C m/clone gc -q && git -C m/clone fsck --strict) &
	jobs=($!)
	(mkdir m/copy && "${pack[@]}" -C m/copy -xpf first.tar) &
	jobs+=($!)
	for mode in delete wal; do
		sqlite3 "m/$mode" "PRAGMA journal_mode=$mode; CREATE TABLE t(x)"
		for _ in 1 2; do
			yes 'INSERT INTO t VALUES(randomblob(3000));' | head -n 30 | sqlite3 -cmd '.timeout 60000' "m/$mode" &
			jobs+=($!)
		done
	done
	fio --directory=m --size=4m --bsrange=512-128k --rw=randwrite --verify=crc32c --verify_state_save=0 --output=fio.log \
		--name=plain --name=direct --direct=1 --name=mapped --ioengine=mmap --bsrange=4k-64k
	for job in "${jobs[@]}"; do
		wait "$job"
	done

	# Now from the image, and not from the kernel's cache.
	jmount -u m && jmount img m
	git -C m/clone fsck --strict
	diff -r -x .git source m/clone
	"${pack[@]}" -C m/copy -cf - tree | cmp - first.tar
	for mode in delete wal; do
		assert_equal "$(sqlite3 "m/$mode" 'PRAGMA integrity_check; SELECT count(*) FROM t' | xargs)" 'ok 60'
	done
	finish_for_linux
}

@test "stress-ng's stressors of filesystems find nothing" {
	own_image 512M -N 200000
	jmount -o data=optimistic,commit=0.2 img m
	for stressor in access chmod chown copy-file dentry dir dirdeep fallocate fcntl filename flock fpunch hdd iomix \
		link lockf lockofd mknod msync open rename seek symlink utime xattr; do
		stressors+=("--$stressor" 1)
	done
	(cd m && stress-ng --verify --timeout "${MOUNT_SECONDS:-2}" "${stressors[@]}" --copy-file-bytes 128m --fallocate-bytes 8m \
		--hdd-bytes 8m --iomix-bytes 8m --msync-bytes 2m --seek-size 8m) 2>stress.log || fail "$(cat stress.log)"
	finish
}

@test "this project builds in a mount" {
	[[ ${MOUNT_SECONDS-} ]] || skip "it takes a minute: set MOUNT_SECONDS"
	own_image 1G
	jmount img m
	git clone -q "$ROOT" m/project
	(cd m/project && autoreconf -i && ./configure CFLAGS=-O0 && make -j "$(nproc)") >build.log 2>&1 || fail "$(tail build.log)"
	m/project/jmount/jmount --version
	finish_for_linux
}

@test "ENOSPC comes at the write, spares what was allocated, and ends when room is freed" {
	for mode in ordered journal optimistic; do
		own_image 16M
		jmount -o "data=$mode" img m
		free=$(stat -f -c %f m)
		fallocate -l 2M m/allocated
		head -c 20M /dev/urandom >random
		run ! dd if=random of=m/full bs=100k
		assert_output --partial "error writing 'm/full': No space left"
		for block in $(seq 0 5 2047); do
			echo "$block"
		done | python3 -c 'import os, sys; fd = os.open("m/allocated", os.O_WRONLY)
for line in sys.stdin: os.pwrite(fd, b"x" * 1024, int(line) * 1024)'
		size=$(stat -c %s m/full)
		jmount -u m && jmount -o "data=$mode" img m
		head -c "$size" random | cmp - m/full
		rm m/full
		head -c $((size - 100000)) random >m/again
		rm m/again m/allocated
		assert_equal "$(stat -f -c %f m)" "$free"
		finish
	done
}

@test "in a casefold directory, all spellings of a name come and go together" {
	own_image 16M -O casefold
	jmount img m
	mkdir m/d && chattr +F m/d
	assert [ ! -e m/d/NAME ]
	echo x >m/d/name
	assert_equal "$(cat m/d/NAME)" x
	rm m/d/name
	assert [ ! -e m/d/NAME ]
	finish
}

@test "chattr's flags are shown and obeyed" {
	own_image 16M
	jmount img m
	echo one >m/file && chattr +dA m/file
	assert_regex "$(lsattr m/file)" '^-*dA-*e-* '
	if ((EUID == 0)); then
		chattr +a m/file
		echo two >>m/file
		run ! bash -c ': 7<>m/file'
		run ! python3 -c 'import mmap, os; mmap.mmap(os.open("m/file", os.O_RDWR | os.O_APPEND), 0)'
		run ! rm m/file
		chattr -a +i m/file
		run ! bash -c ': >>m/file'
		run ! chmod 600 m/file
		chattr -i m/file
		assert_equal "$(xargs <m/file)" 'one two'
	fi
	finish
}
