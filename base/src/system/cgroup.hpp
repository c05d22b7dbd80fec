// The limits that control groups, v1 or v2, put on this process.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace headroom::detail {

struct CgroupDirectory {
  std::string path;
  bool unified;  // cgroup v2
};

/// The process's own group for `controller`, then each ancestor that it can see. Tests pass a fixture as `root`.
std::vector<CgroupDirectory> cgroup_directories(std::string_view controller, const std::string& root = "");

/// The tightest CPU quota, in processors.
std::optional<double> cgroup_cpu_quota(const std::string& root = "");

}  // namespace headroom::detail
