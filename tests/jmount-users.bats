# Who may mount, and who may do what in a mount.
load jmount

# Other users must reach the image, the mount and the program.
open_up() {
	OPEN=$(mktemp -d "${TMPDIR:-/tmp}/jmount.XXXXXX")
	chmod 777 "$OPEN" && cd "$OPEN" && mkdir m && cp "$BUILD/jmount/jmount" .
}

teardown() {
	BATS_TEST_TMPDIR=${OPEN:-$BATS_TEST_TMPDIR} unmount_all
	rm -rf "${OPEN-}" "${BATS_TEST_TMPDIR:?}"/*
}

# as_ordinary_user SCRIPT: root becomes one, where /dev/fuse is open to all, as udev makes it.
as_ordinary_user() {
	((EUID == 0)) || {
		bash -ec "$1"
		return
	}
	chown -R 65534:65534 .
	mkdir devices
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount sh -ec 'mount -t tmpfs none devices; mknod -m 666 devices/fuse c 10 229
		mount --bind devices/fuse /dev/fuse
		exec setpriv --reuid 65534 --regid 65534 --clear-groups bash -ec "$0"' "$1"
}

@test "others get in only with allow_other, and then as the permissions say" {
	need_root && open_up && own_image 16M
	jmount img m
	run ! as_user 1234 ls m
	jmount -u m
	jmount -o allow_root img m
	ls m
	run ! as_user 1234 ls m
	jmount -u m

	jmount -o allow_other img m
	install -m 600 /dev/null m/secret
	mkdir -m 1777 m/shared
	run ! as_user 1234 cat m/secret
	run ! as_user 1234 touch m/new
	run ! as_user 1234 chattr +d m/shared
	setfacl -m u:1234:r m/secret
	as_user 1234 cat m/secret
	run ! as_user 1235 cat m/secret
	as_user 1234 touch m/shared/mine
	assert_equal "$(stat -c %u:%g m/shared/mine)" 1234:1234
	run ! as_user 1235 rm -f m/shared/mine
	run ! as_user 1234 chattr +i m/shared/mine
	setfattr -n trusted.hidden -v 1 m/shared/mine
	assert_equal "$(as_user 1234 getfattr -m - m/shared/mine)" ""
	finish
}

@test "setuid bits and capabilities go where Linux drops them" {
	need_root && open_up && own_image 16M
	jmount -o allow_other img m
	for action in 'echo x >>m/file' 'echo x 1<>m/file' ': >m/file' 'truncate -s 9 m/file' 'fallocate -l 9000 m/file'; do
		install -m 6777 /dev/null m/file
		setcap cap_net_raw=ep m/file
		as_user 1234 sh -c "$action"
		assert_equal "$action $(stat -c %a m/file)$(getcap m/file)" "$action 777"
	done
	chmod 6777 m/file && echo x >>m/file
	assert_equal "$(stat -c %a m/file)" 6777
	chown 1234:77 m/file
	assert_equal "$(stat -c %a m/file)" 777
	chmod 2777 m/file && as_user 1234 setfacl -m u:5:r m/file
	assert_equal "$(stat -c %a m/file)" 777
	chmod 2767 m/file && as_user 1235 sh -c 'echo x >>m/file'
	assert_equal "$(stat -c %a m/file)" 767
	chmod 2767 m/file && setpriv --reuid 1235 --regid 1235 --groups 77 sh -c 'cat m/file >/dev/null; truncate -s 1 m/file'
	assert_equal "$(stat -c %a m/file)" 2767
	finish
}

@test "the reserved blocks are root's" {
	need_root && open_up && own_image 16M -m 20
	jmount -o allow_other img m
	chmod 777 m
	run ! as_user 1234 dd if=/dev/zero of=m/full bs=64k
	assert_output --partial 'No space left'
	assert [ "$(stat -f -c %a m)" -le 8 ]
	head -c 2M /dev/zero >m/more
	finish
}

@test "neither suid nor dev holds unless asked for, also through mount" {
	need_root && open_up && own_image 16M
	jmount img m
	assert_regex "$(findmnt -no OPTIONS m)" nosuid,nodev
	mknod m/null c 1 3
	run ! cat m/null
	jmount -u m
	jmount -o dev,suid img m
	refute_regex "$(findmnt -no OPTIONS m)" 'nosuid|nodev'
	cat m/null
	jmount -u m

	# mount(8) gives its helpers no PATH.
	# shellcheck disable=SC2016 # for the inner shell
	run -0 unshare --mount sh -ec 'mount --bind . /usr/local/bin
		for options in defaults ro,nofail data=journal,noatime,allow_other; do
			mount -t fuse.jmount -o $options img m; findmnt -no FSTYPE,SOURCE,OPTIONS m; umount m
		done; jmount img m; jmount -u m'
	assert_line -n 0 --regexp "^fuse.jmount +$PWD/img +rw,nosuid,nodev,"
	assert_line -n 1 --partial ro,nosuid,nodev,
	assert_line -n 2 --regexp 'rw,nosuid,nodev,noatime.*allow_other'
	assert_consistent img
}

@test "with fakeroot, an ordinary user builds a root filesystem through fusermount3" {
	open_up && new_image 16M -t ext4 && chmod 666 img && chmod 777 m
	# shellcheck disable=SC2016 # for the user's shell
	as_ordinary_user './jmount img m
		! touch m/refused 2>/dev/null || exit 1
		./jmount -u m
		./jmount -o fakeroot img m
		trap "./jmount -u m" EXIT
		mkdir -m 700 m/root; mkdir -m 1777 m/tmp
		echo x >m/root/su; chmod 4755 m/root/su
		echo y >m/tmp/home; chown 1000:100 m/tmp/home; chmod 000 m/tmp/home
		cat m/tmp/home; ln m/tmp/home m/link; touch -d @1000000000 m/link; mv m/tmp/home m/tmp/moved
		install /bin/true m/true; m/true; cp -a /etc/passwd m/; ln m/root/su m/su; setfacl -m u:5:r m/passwd
		[[ $(stat -c %u m/true m/link | xargs) == "0 1000" ]]'
	assert_consistent img
	jmount -o ro,fakeroot img m
	assert_equal "$(stat -c '%a %u:%g' m/root m/tmp m/root/su m/tmp/moved | xargs)" '700 0:0 1777 0:0 4755 0:0 0 1000:100'
}

@test "it mounts in a user namespace" {
	unshare -rm true || skip "there are no user namespaces"
	open_up && new_image 16M -t ext4 && chmod 666 img
	as_ordinary_user 'unshare -rm sh -ec "./jmount img m; trap \"./jmount -u m\" EXIT
		echo inside >m/file; setfacl -m u:0:r m/file; getfacl m/file | grep -q user:root"'
	assert_consistent img
	assert_equal "$(inside file) $(jdebug --json img stat /file | jq .uid)" 'inside 0'
}
