// The library's background threads.
#pragma once

#include <functional>
#include <thread>

#include <headroom/error.hpp>

namespace headroom::detail {

/// Starts a named thread with the host's signals blocked, so that it never takes one meant for the host's own threads.
Result<std::thread> start_thread(const char* name, std::function<void()> body) noexcept;

/// Joins `thread`. If the caller is that thread, detaches it; it must then keep alive whatever it still uses.
void finish_thread(std::thread& thread) noexcept;
/// Detaches `thread`, and keeps the library loaded for it.
void abandon_thread(std::thread& thread) noexcept;
/// If the library is part of a plugin, `dlclose` no longer unmaps that.
void keep_library_loaded() noexcept;

}  // namespace headroom::detail
