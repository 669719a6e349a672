# Fetches Debian's packages into the current folder, from the mirror that this computer uses. It keeps a private
# apt state, so it needs no root and installs nothing. The scripts beside it source this file.
mirror="$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | head -n 1)"

# private_apt SUITE ARCHITECTURE FOLDER: sets the array `apt` to an apt-get that sees only that suite.
private_apt() {
    local suite=$1 architecture=$2 state="$PWD/apt-$3"
    mkdir -p "$state"/{lists,archives}/partial "$3"
    touch "$state/status"
    printf '%s\n' {deb,deb-src}" [arch=$architecture] $mirror $suite main" >"$state/sources.list"
    apt=(apt-get -qq -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
        -o "Dir::Etc::sourcelist=$state/sources.list" -o Dir::Etc::sourceparts=/dev/null -o Debug::NoLocking=1
        -o "Dir::Cache::archives=$state/archives" -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture")
    "${apt[@]}" update
}

# unpack SUITE ARCHITECTURE FOLDER PACKAGE...: unpacks the packages into FOLDER, with all that they depend on.
unpack() {
    local folder=$3
    [ -e "$folder/.done" ] && return
    private_apt "$1" "$2" "$folder"
    "${apt[@]}" install --download-only --no-install-recommends -y "${@:4}"
    for package in "apt-$folder"/archives/*.deb; do dpkg -x "$package" "$folder"; done
    touch "$folder/.done"
}

# unpack_alone SUITE FOLDER PACKAGE...: unpacks the packages into FOLDER, without what they depend on.
unpack_alone() {
    local folder=$2
    private_apt "$1" "$(dpkg --print-architecture)" "$folder"
    (cd "apt-$folder/archives" && "${apt[@]}" download "${@:3}")
    for package in "apt-$folder"/archives/*.deb; do dpkg -x "$package" "$folder"; done
}
