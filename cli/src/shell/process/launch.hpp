// Starts a server in the background: this program again, as `start server --launched`. It gets its real options over
// a socket, so that a password is in no command line, and it answers there once it is up or has failed.
#pragma once

#include <string>
#include <string_view>

#include "cli/src/shell/process/descriptor.hpp"
#include "cli/src/shell/process/server_directory.hpp"
#include "cli/src/shell/syntax/command.hpp"

namespace headroom::cli {

/// Returns once the server accepts connections. Otherwise throws `Failure`, with the server's own error.
void launch_server(const std::string& name, const Words& options, const ServerDirectory& directory);

/// The launched process's end.
class Launcher {
 public:
  Launcher();

  Words receive_options() const;
  /// Only the first report counts.
  void report_ready();
  void report_failure(std::string_view message);

 private:
  Descriptor socket_;
};

}  // namespace headroom::cli
