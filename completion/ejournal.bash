# shellcheck shell=bash
# Bash completion for mkjfs, jreplay, jfsck, jdebug and jmount. Options and commands come from --help.

# Prints jdebug's commands, if the word at the cursor stands between the image and the command.
_ejournal_commands() {
	local earlier has_image='' commands
	commands=$("$1" --help 2>/dev/null | sed -nE '/^The log:/,$s/^  ([a-z][a-z-]*) .*/\1/p')
	for earlier in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[[ $has_image && $'\n'$commands$'\n' == *$'\n'"$earlier"$'\n'* ]] && return
		[[ -e ${earlier/#\~\//$HOME/} ]] && has_image=1
	done
	[[ ! $has_image ]] || echo "$commands"
}

# Prints the list of jmount's options in $2, with each word that can be its last; $1 is the word before.
_ejournal_mount_options() {
	local words=(ro at= data= fsync= commit= compact fakeroot allow_other allow_root noatime sync suid dev journal= with= record=)
	local head=${2%"${2##*,}"}
	[[ $head || $1 != *data ]] || words=(ordered journal writeback optimistic)
	[[ $head || $1 != *fsync ]] || words=(durable order)
	[[ $head || $1 != *@(at|commit|journal|with|record) ]] || return 0
	printf '%s\n' "${words[@]/#/$head}"
}

_ejournal() {
	local tool=${1/#\~\//$HOME/} word=$2 before=$3 choices='' choice is_value=''

	# Bash makes three words of --mode=ordered.
	if [[ $before == = ]]; then
		before=${COMP_WORDS[COMP_CWORD - 2]} is_value=1
	elif [[ ${COMP_WORDS[COMP_CWORD]-} == = ]]; then
		is_value=1
	fi
	case $before in
	--mode) choices=$'ordered\njournal\nwriteback\noptimistic' ;;
	-t | --type) choices=$'ext3\next4' ;;
	--format) choices=$'raw\nqcow2\nvmdk\nvdi\nvhd\nvhdx\ne01\nsplit\nandroid-sparse' ;;
	--as) choices=$'body\ncsv\ntimesketch' ;;
	--event) choices=$'create\ndelete\nrename\nlink\nwrite\nattr' ;;
	-E) choices=journal_only ;;
	--delay) choices=$'data\ncommit\nany' ;;
	-j | --journal | --file | --record | -R | --request | --at | --offset | --partition | --volume | --allow-backing | --with | --without | --commit) is_value=1 ;;
	-f) [[ ${tool##*/} != jdebug ]] || is_value=1 ;;
	esac
	if [[ ${tool##*/} == jmount && ($before == @(-o|--options) || ($is_value && $before != -*)) ]]; then
		choices=$(_ejournal_mount_options "$before" "$word") is_value=1
	fi
	if [[ ! $choices && ! $is_value && $word == -* ]]; then
		choices=$("$tool" --help 2>/dev/null | sed -nE 's/^ {2,6}(-., )*(--[a-z-]+).*/\2/p')
	elif [[ ! $choices && ! $is_value && ${tool##*/} == jdebug ]]; then
		choices=$(_ejournal_commands "$tool")
	fi
	# A reply replaces the word, so each must start with it. With none, the shell completes file names.
	COMPREPLY=()
	while IFS= read -r choice; do
		if [[ $choice && $choice == "$word"* ]]; then
			COMPREPLY+=("$choice")
		fi
	done <<<"$choices"
	[[ ${COMPREPLY[*]} != *= ]] || compopt -o nospace 2>/dev/null || true
}

complete -o default -F _ejournal mkjfs jreplay jfsck jdebug jmount
