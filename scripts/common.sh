# Shared by the scripts in this folder. Source it; it changes no directory.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Packages of Debian and Ubuntu. Where a|b|c are given, any one will do, and the first that the system has is taken.
program_packages=(g++ cmake ninja-build 'libboost1.81-dev|libboost-dev' libexpected-dev libhwloc-dev libxxhash-dev
  libcli11-dev libfmt-dev nlohmann-json3-dev libpugixml-dev librocksdb-dev libhiredis-dev libedit-dev libjemalloc-dev
  zlib1g-dev liblzma-dev libzstd-dev liblua5.1-0-dev libssl-dev)
allocator_packages=(libjemalloc-dev libmimalloc-dev libgoogle-perftools-dev)
bench_packages=(libbenchmark-dev librocksdb-dev)
sql_packages=(libsqlite3-dev libpq-dev)
test_packages=("${program_packages[@]}" "${allocator_packages[@]}" "${bench_packages[@]}" "${sql_packages[@]}"
  libgtest-dev libgmock-dev librapidcheck-dev git pkg-config dpkg-dev file xz-utils zstd redis-tools python3-redis
  python3-django-redis openssl 'chromium-headless-shell|chromium|' fonts-dejavu-core libyaml-0-2)
# llvm has the symbolizer, without which a report shows only addresses.
sanitizer_packages=('clang-22|clang-19' 'libclang-rt-22-dev|libclang-rt-19-dev' 'llvm-22|llvm-19')
# Older versions of clang-tidy spend most of their time checking system headers, only to discard what they find.
lint_packages=(clang-format-19 'clang-tidy-22|clang-tidy-19')

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

is_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }
is_program() { command -v "$1" >/dev/null; }
is_on_offer() { apt-cache policy "$1" 2>/dev/null | grep 'Candidate: [0-9]' >/dev/null; }

# first_that TEST 'a|b|c' prints the first of the three that passes the test, or fails.
first_that() {
  local package
  for package in ${2//|/ }; do
    ! "$1" "$package" || { echo "$package" && return; }
  done
  return 1
}

# Installs those of the named packages that are missing. One that ends in | is left out if the system has none to offer.
# Its output goes to standard error.
install_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. The build needs the equivalents of: $*" >&2
    return
  fi
  local choices package missing=() chosen=()
  for choices in "$@"; do
    first_that is_installed "$choices" >/dev/null || missing+=("$choices")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  as_root apt-get update -qq >&2 </dev/null
  for choices in "${missing[@]}"; do
    if package=$(LC_ALL=C first_that is_on_offer "$choices"); then
      chosen+=("$package")
    elif [[ $choices != *'|' ]]; then
      echo "This system offers no package $choices" >&2
      return 1
    fi
  done
  [ ${#chosen[@]} -gt 0 ] || return 0
  echo "Installing ${chosen[*]}" >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${chosen[@]}" >&2 </dev/null
}

# unpack_program PROGRAM 'a|b' unpacks the first package on offer into build/tools, unless the program is on the PATH.
# Installing it would also start a server.
unpack_program() {
  PATH=$PATH:$root/build/tools/usr/bin:$root/build/tools/usr/sbin
  ! command -v "$1" >/dev/null && command -v apt-get >/dev/null || return 0
  mkdir -p "$root/build/tools"
  (
    cd "$root/build/tools" || exit
    download() { package=$(LC_ALL=C first_that is_on_offer "$1") && apt-get download -qq "$package"; }
    download "$2" || { as_root apt-get update -qq && download "$2"; }
    dpkg-deb --extract "$package"_*.deb .
    rm "$package"_*.deb
  ) >&2
}

# Installs the PostgreSQL server's programs, unless some version is here. The package would also create a cluster and
# start it, so that is turned off while it installs. The tests start a server of their own.
provide_postgresql() {
  ! compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null && command -v apt-get >/dev/null || return 0
  local setting=/etc/postgresql-common/createcluster.d/headroom-tests.conf status=0
  as_root mkdir -p "${setting%/*}"
  echo 'create_main_cluster = false' | as_root tee "$setting" >/dev/null
  install_packages postgresql || status=$?
  as_root rm "$setting"
  return $status
}

# configure NAME [CMAKE_ARGS...] prepares build/NAME, and is quiet unless it fails.
configure() {
  local output
  output=$(cmake -S "$root" -B "$root/build/$1" -G Ninja "${@:2}" 2>&1) || {
    echo "$output" >&2
    return 1
  }
}

# build NAME [TARGET...]
build() {
  ninja -C "$root/build/$1" -j "$(nproc)" "${@:2}" >&2 </dev/null
}

# configure_sanitized NAME SANITIZERS [CMAKE_ARGS...]
# It uses clang, which instruments faster than g++, and has libFuzzer and a faster TSan.
configure_sanitized() {
  local compiler fresh=()
  install_packages "${sanitizer_packages[@]}"
  compiler=$(first_that is_program 'clang++-22|clang++-19|clang++')
  # When the compiler changes, CMake starts again by itself, but without the other options.
  grep -qs "^CMAKE_CXX_COMPILER:.*$compiler" "$root/build/$1/CMakeCache.txt" || fresh=(--fresh)
  configure "$1" "${fresh[@]}" -DCMAKE_CXX_COMPILER="$compiler" -DHEADROOM_BUILD_TESTS=ON -DHEADROOM_SANITIZE="$2" \
    -DCMAKE_BUILD_TYPE=None "-DCMAKE_CXX_FLAGS=-O1 -g1 -D_GLIBCXX_ASSERTIONS" "${@:3}"
}

provide_test_servers() {
  install_packages "${test_packages[@]}"
  unpack_program prometheus prometheus
  unpack_program promtool 'promtool|prometheus'
  unpack_program nutcracker nutcracker
  provide_postgresql
}

# configure_tests test|asan|tsan [CMAKE_ARGS...] installs what the tests need, and prepares that build.
configure_tests() {
  provide_test_servers
  case $1 in
    asan) configure_sanitized asan address,undefined "${@:2}" ;;
    tsan) configure_sanitized tsan thread "${@:2}" ;;
    *) configure "$1" -DHEADROOM_BUILD_TESTS=ON -DHEADROOM_BUILD_EXAMPLES=ON -DHEADROOM_BUILD_BENCHMARKS=ON "${@:2}" ;;
  esac
}
