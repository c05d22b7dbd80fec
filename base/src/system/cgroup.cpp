#include "base/src/system/cgroup.hpp"

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <sstream>

namespace headroom::detail {
namespace {

// A stream swallows bad_alloc unless told otherwise, and a limit would then go unseen.
template <typename Stream>
Stream strict(Stream stream) {
  stream.exceptions(std::ios::badbit);
  return stream;
}

bool lists(const std::string& comma_separated, std::string_view item) {
  return ("," + comma_separated + ",").find("," + std::string(item) + ",") != std::string::npos;
}

// mountinfo writes a space, tab, newline or backslash in a path as three octal digits.
std::string unescape(std::string_view path) {
  std::string plain;
  for (std::size_t i = 0; i < path.size(); ++i) {
    if (path[i] == '\\' && i + 3 < path.size()) {
      plain += static_cast<char>((path[i + 1] - '0') * 64 + (path[i + 2] - '0') * 8 + (path[i + 3] - '0'));
      i += 3;
    } else {
      plain += path[i];
    }
  }
  return plain;
}

// Lines of /proc/self/cgroup read "id:controllers:path". A controller that v1 uses is absent from v2.
std::optional<CgroupDirectory> membership(std::string_view controller, const std::string& root) {
  std::optional<CgroupDirectory> unified;
  auto file = strict(std::ifstream(root + "/proc/self/cgroup"));
  for (std::string id, controllers, path;
       std::getline(file, id, ':') && std::getline(file, controllers, ':') && std::getline(file, path);) {
    if (lists(controllers, controller)) return CgroupDirectory{path, false};
    if (id == "0") unified = CgroupDirectory{path, true};
  }
  return unified;
}

struct Mount {
  std::string subtree;  // The part of the hierarchy that is mounted, without a trailing slash.
  std::string point;
};

// Lines of mountinfo read "id parent device subtree point options [tags] - type source super-options".
std::optional<Mount> parse_mount(const std::string& line, std::string_view controller, bool unified) {
  auto fields = strict(std::istringstream(line));
  std::string skipped;
  std::string type;
  std::string options;
  Mount mount;
  fields >> skipped >> skipped >> skipped >> mount.subtree >> mount.point;
  while (fields >> skipped && skipped != "-") {
  }
  fields >> type >> skipped >> options;
  if (unified ? type != "cgroup2" : type != "cgroup" || !lists(options, controller)) return std::nullopt;
  return Mount{mount.subtree == "/" ? "" : unescape(mount.subtree), unescape(mount.point)};
}

}  // namespace

std::vector<CgroupDirectory> cgroup_directories(std::string_view controller, const std::string& root) {
  std::vector<CgroupDirectory> directories;
  const std::optional<CgroupDirectory> group = membership(controller, root);
  if (!group) return directories;

  auto mounts = strict(std::ifstream(root + "/proc/self/mountinfo"));
  for (std::string line; directories.empty() && std::getline(mounts, line);) {
    const std::optional<Mount> mount = parse_mount(line, controller, group->unified);
    if (!mount || !(group->path + "/").starts_with(mount->subtree + "/")) continue;
    std::string below = group->path.substr(mount->subtree.size());
    if (below == "/") below.clear();
    if (below.starts_with("/..")) continue;  // The group lies outside this cgroup namespace.
    const std::string top = root + mount->point;
    for (;; below.resize(below.rfind('/'))) {
      directories.push_back({top + below, group->unified});
      if (below.empty()) break;
    }
  }
  return directories;
}

std::optional<double> cgroup_cpu_quota(const std::string& root) {
  std::optional<double> tightest;
  for (const auto& [path, unified] : cgroup_directories("cpu", root)) {
    std::int64_t quota = 0;
    std::int64_t period = 0;
    if (unified) {
      std::ifstream(path + "/cpu.max") >> quota >> period;
    } else {
      std::ifstream(path + "/cpu.cfs_quota_us") >> quota;
      std::ifstream(path + "/cpu.cfs_period_us") >> period;
    }
    if (quota <= 0 || period <= 0) continue;
    const double processors = static_cast<double>(quota) / static_cast<double>(period);
    tightest = std::min(tightest.value_or(processors), processors);
  }
  return tightest;
}

}  // namespace headroom::detail
