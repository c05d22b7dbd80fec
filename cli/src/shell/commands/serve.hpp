// The server's process: from a plan to a clean stop.
#pragma once

#include <functional>

#include "cli/src/shell/commands/server_plan.hpp"
#include "cli/src/shell/process/server_directory.hpp"

namespace headroom::cli {

/// Calls `on_ready` once the ports accept connections, and returns after SIGTERM or SIGINT. The log goes to the
/// server's directory and, in the foreground, to standard error too. The process must have one thread.
void serve(ServerPlan plan, bool is_foreground, const std::function<void(const ServerStatus&)>& on_ready);

}  // namespace headroom::cli
