// Tells apart servers that have the same process number and directory, as containers from one image do.
#pragma once

#include <filesystem>
#include <fstream>
#include <string>

namespace headroom::detail {

/// The same for two processes only if each can signal the other by the number that it knows itself by.
inline std::string pid_namespace() {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  std::error_code unknown;
  return boot + " " + std::filesystem::read_symlink("/proc/self/ns/pid", unknown).string();
}

}  // namespace headroom::detail
