// Which of a server's threads run a command.
#pragma once

#include <chrono>
#include <cstdint>
#include <exception>

namespace headroom::detail {

/// A command may run in a later lane than it needs.
enum class Lane : std::uint8_t {
  clients,  // The thread that serves the client's socket, and others'.
  workers,  // For a command that may block.
  bulk,     // For a command or a transaction with very many keys. There is one, which bounds the memory for those.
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
