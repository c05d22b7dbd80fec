// The values of command-line options. A bad one is a `Failure` that names the option.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace headroom::cli {

[[noreturn]] void reject(std::string_view option, std::string_view problem);

std::size_t parse_positive(std::string_view option, std::string_view text);
/// A bare number means bytes.
std::size_t parse_size(std::string_view option, std::string_view text);
/// A bare number means MiB, as in gfsh.
std::size_t parse_memory_size(std::string_view option, std::string_view text);
std::optional<double> parse_percentage(std::string_view option, const std::optional<std::string>& argument);

/// What a size has to fit: the cgroup's limit, or else physical memory.
std::size_t machine_memory();

}  // namespace headroom::cli
