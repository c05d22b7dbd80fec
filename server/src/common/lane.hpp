// Which of a server's threads run a command.
#pragma once

#include <chrono>
#include <cstdint>
#include <exception>

namespace headroom::detail {

enum class Lane : std::uint8_t {
  clients,  // The thread that serves the client's socket, and others'.
  workers,  // For a command that may block.
  scripts,  // For a script that is long or large. These are few, which bounds the memory of such scripts.
};

/// How long a thread works for one client before it serves the others.
inline constexpr std::chrono::milliseconds time_per_turn{2};

/// The command has changed nothing, and must run again in another lane.
struct NeedsLane : std::exception {
  explicit NeedsLane(Lane wanted) noexcept : lane(wanted) {}
  Lane lane;
};

}  // namespace headroom::detail
