// What every part of a running server knows of it. Thread-safe once the server has started.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>

#include <headroom/server.hpp>

#include "regions/src/core/internal_cache.hpp"
#include "server/src/common/client_log.hpp"
#include "server/src/common/client_memory.hpp"
#include "server/src/common/databases.hpp"
#include "stream/src/stream.hpp"

namespace headroom::detail {

/// The release whose commands these are. Clients choose what to send by it.
inline constexpr const char* redis_version = "7.4.0";
inline constexpr int redis_version_number = 0x070400;

/// Of the RESP port.
struct ServerCounters {
  std::atomic<std::size_t> connections{0};
  std::atomic<std::uint64_t> accepted{0};
  std::atomic<std::uint64_t> rejected{0};  // At `max_connections`.
  std::atomic<std::uint64_t> timeouts{0};
  std::atomic<std::uint64_t> protocol_errors{0};
  std::atomic<std::uint64_t> wrong_passwords{0};
  std::atomic<std::uint64_t> commands{0};
  std::atomic<std::size_t> tracking_clients{0};
  std::atomic<std::size_t> tracked_keys{0};
};

struct Member {
  Member(const Cache& served, ServerOptions given)
      : cache(served), options(std::move(given)), client_memory(options.client_memory) {}

  /// Takes the same time wherever the two differ.
  bool has_password(std::string_view given) const noexcept {
    const std::string_view password = options.password;
    std::size_t difference = given.size() ^ password.size();
    for (std::size_t i = 0; i < given.size() && !password.empty(); ++i) {
      difference |= static_cast<unsigned char>(given[i] ^ password[i % password.size()]);
    }
    return difference == 0;
  }

  InternalCache cache;
  ServerOptions options;  // With the ports and the threads that it has.
  ClientMemory client_memory;
  ServerCounters counters;
  Databases databases{cache, options};
  ClientLog closings{cache, "closing the client at "};
  ClientLog script_log{cache, "a script of the client at "};
  std::shared_ptr<const TlsContext> tls;  // Null for none.
  const std::chrono::steady_clock::time_point started = std::chrono::steady_clock::now();
};

}  // namespace headroom::detail
