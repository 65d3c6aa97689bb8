# jdebug -w has the limits and side effects that Linux has.
load helpers

@test "a file grows as large as in Linux, and no larger" {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	echo -n x >x
	count=0 script=
	for options in '-t ext3 -b 1024' '-t ext3 -b 4096' '-t ext3 -b 4096 -O huge_file' '-t ext4 -b 1024' '-t ext4 -b 4096' \
		'-t ext4 -b 4096 -O ^huge_file'; do
		read -ra options <<<"$options"
		new_image 16M "${options[@]}"
		run -8 change -- 'put x /a' 'truncate /a 1000T'
		limit=$(grep -oP 'larger than \K\d+' <<<"$output")
		assert_untouched 8 'cannot be larger' jdebug -w img write x /a "$limit"
		change -- "write x /a $((limit - 1))"
		assert_consistent img
		mv img "img$((++count))"
		script+="mount -t ext4 \$1 /mnt; shift; dd if=/mnt/a bs=1 skip=$((limit - 1)) 2>/dev/null
			truncate -s $limit /mnt/b && ! truncate -s $((limit + 1)) /mnt/b 2>/dev/null && echo -n ' '; umount /mnt;"
	done
	run -0 in-linux "set /dev/ubd?; $script echo" img?
	assert_output --regexp "^(x ){5}x ?$"
}

@test "immutable files do not change, and append-only ones only grow" {
	echo x >x
	new_image 8M -t ext4
	change -- 'mkdir -p /tree/i.d' 'mkdir /a.d' 'put x /i' 'put x /a' 'put x /plain' 'put x /tree/i.d/f' 'put x /a.d/f'
	edit 'sif /i flags 0x80010' 'sif /tree/i.d flags 0x80010' 'sif /a flags 0x80020' 'sif /a.d flags 0x80020'
	for line in 'write x F 0' 'truncate F 0' 'put x F' 'rm F' 'mv F /new' 'mv /plain F' 'ln F /new' 'chmod 600 F' \
		'chown 1:1 F' 'setxattr F user.a b'; do
		assert_untouched 8 immutable jdebug -w -R "${line/F//i}" img
		assert_untouched 8 append-only jdebug -w -R "${line/F//a}" img
	done
	for line in 'append x /i' 'mkdir /tree/i.d/new' 'mv /plain /tree/i.d' 'ln /plain /tree/i.d/new' 'rm /tree/i.d/f' 'rm -r /tree'; do
		assert_untouched 8 immutable jdebug -w -R "$line" img
	done
	for line in 'rm /a.d/f' 'mv /a.d/f /new' 'put x /a.d/f' 'rm -r /a.d'; do
		assert_untouched 8 append-only jdebug -w -R "$line" img
	done
	change -- 'append x /a' 'put x /a.d/new' 'append x /tree/i.d/f'
	assert_equal "$(inside a | xargs) $(inside a.d/new)" "x x x"
	assert_consistent img
}

# facts IMAGE PATH...: what an operation may inherit or drop.
facts() {
	printf 'stat %s\n' "${@:2}" | debugfs -f - "$1" 2>/dev/null |
		grep -oP '^debugfs: .*|Mode:.*|User.*Project: +\d+|^  \w+\.\w+ \(.*'
}

@test "access lists, flags, groups, projects and capabilities are inherited, changed and dropped as in Linux" {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	echo x >x
	# Owner rwx, user 7 rwx, group r-x, mask rwx, others nothing.
	printf '\2\0\0\0\1\0\7\0\377\377\377\377\2\0\7\0\7\0\0\0\4\0\5\0\377\377\377\377\20\0\7\0\377\377\377\377\40\0\0\0\377\377\377\377' >acl
	printf '\0\0\0\2\0\4\0\0\0\0\0\0\0\0\0\0\0\0\0\0' >capability
	new_image 8M -t ext4 -O project
	change -- 'mkdir /d' 'chown 0:9 /d' 'chmod 2770 /d' 'put x /listed' 'chmod 770 /listed' 'put x /able' 'put x /cut'
	edit 'ea_set -f acl /d system.posix_acl_default' 'ea_set -f acl /listed system.posix_acl_access' \
		'ea_set -f capability /able security.capability' 'ea_set -f capability /cut security.capability' \
		'sif /d flags 0x200900c8' 'sif /d projid 5'
	cp img theirs
	change -- 'mkdir /d/sub' 'append x /d/file' 'append x /d/sub/file' 'ln -s x /d/link' 'chmod 640 /listed' \
		'chmod 751 /d/sub/file' 'append x /able' 'truncate /cut 1'
	assert_untouched 8 'project 5' jdebug -w img mv /able /d
	in-linux 'mount -t ext4 /dev/ubda /mnt; cd /mnt; umask 22; mkdir d/sub; echo x >d/file; echo x >d/sub/file; ln -s x d/link
		chmod 640 listed; chmod 751 d/sub/file; echo x >>able; truncate -s 1 cut; cd; umount /mnt' theirs
	paths=(d/sub d/file d/sub/file d/link listed able cut)
	assert_equal "$(facts img "${paths[@]}")" "$(facts theirs "${paths[@]}")"
	assert_regex "$(facts img d/file)" 'Mode:  0660 .*Project: +5.*posix_acl_access'
	assert_consistent img
}

@test "a time that an inode cannot hold becomes the nearest that it can" {
	touch -d '2100-01-01 UTC' late
	touch -d '1950-01-01 UTC' early
	for size in 128:2038 256:2100; do
		new_image 8M -t ext4 -I "${size%:*}"
		change -- 'put late /late' 'put early /early'
		assert_regex "$(TZ=GMT debugfs -R 'stat late' img 2>&1 | grep mtime)" " ${size#*:}$"
		assert_regex "$(TZ=GMT debugfs -R 'stat early' img 2>&1 | grep mtime)" " 1950$"
	done
}
