// Each script hands the line to `hookferry __complete`, which answers as kubectl asks of a plugin: a candidate on each
// line, and then ":0" if files are to be offered, or ":4" if not.

export const SCRIPTS = {
  bash: `_hookferry() {
  local -a words lines
  local line typed="\${COMP_LINE:0:COMP_POINT}"
  read -r -a words <<< "$typed"
  [[ $typed == *[[:space:]] ]] && words+=("")
  while IFS= read -r line; do lines+=("$line"); done < <("\${words[0]}" __complete "\${words[@]:1}" 2>/dev/null)
  COMPREPLY=()
  for line in "\${lines[@]}"; do
    case $line in
      :0) compopt -o default 2>/dev/null ;;
      :4) ;;
      *) COMPREPLY+=("$line") ;;
    esac
  done
}
complete -F _hookferry hookferry`,

  zsh: `#compdef hookferry
_hookferry() {
  local -a lines
  lines=("\${(@f)$("\${words[1]}" __complete "\${(@)words[2,CURRENT]}" 2>/dev/null)}")
  compset -P '--*='
  if [[ \${lines[-1]} == :0 ]]; then _files; else compadd -- "\${(@)lines[1,-2]}"; fi
}
if [[ \${funcstack[1]} == _hookferry ]]; then _hookferry; else compdef _hookferry hookferry; fi`,

  fish: `function __hookferry_complete
  set -l words (commandline -opc)
  set -l typed (commandline -ct)
  set -l flag (string match -r -- '^--[a-z-]+=' "$typed")
  for line in ($words[1] __complete $words[2..-1] "$typed" 2>/dev/null)
    switch $line
      case :0
        __fish_complete_path "$typed"
      case :4
      case '*'
        printf '%s%s\\n' "$flag" $line
    end
  end
end
complete -c hookferry -f -a '(__hookferry_complete)'`,
};
