// A directory to run the shell in. Its servers take free ports, and end with the test however the test ends.
#pragma once

#include <fmt/format.h>
#include <gmock/gmock.h>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

#include "tests/cli/program.hpp"

namespace headroom::cli {

inline constexpr std::string_view free_ports = "redis-port=0\nhttp-service-port=0\n";

/// A sanitizer's own memory counts as the server's heap, and fills a small one.
inline constexpr bool is_sanitized = HEADROOM_IS_SANITIZED != 0;

class ShellTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_NE(mkdtemp(directory.data()), nullptr);
    write_file("gemfire.properties", free_ports);
    // It waits for its input to close, which a crash of this process does too.
    const std::string janitor = fmt::format(R"sh(trap '' INT TERM HUP; cd '{0}' || exit; read -r end
        for file in $(find . -name server.pid); do
          '{1}' stop server --dir="${{file%/*}}" || {{ '{1}' status server --dir="${{file%/*}}" && kill -9 "$(cat "$file")"; }}
        done >/dev/null 2>&1
        grep -rs -A40 Sanitizer --include=server.log .; found=$?; rm -rf '{0}'; [ $found != 0 ])sh",
                                            directory, HEADROOM_PROGRAM);
    janitor_ = popen(janitor.c_str(), "we");
    ASSERT_NE(janitor_, nullptr);
  }
  void TearDown() override { EXPECT_EQ(janitor_ != nullptr ? pclose(janitor_) : 0, 0); }

  std::string inside(const std::string& command) const {
    return fmt::format("cd '{0}' && export HOME='{0}' && unset HEADROOM_PASSWORD && {{ {1}\n}}", directory, command);
  }
  Finished sh(const std::string& command, std::string_view input = "") const {
    return run_shell(inside(command), input);
  }
  /// What a command that must succeed prints.
  std::string output_of(const std::string& command, std::string_view input = "") const {
    const Finished finished = sh(command, input);
    EXPECT_EQ(finished.status, 0) << command << '\n' << input << '\n' << finished.err;
    return finished.out;
  }
  /// Runs a script that must succeed, against server1.
  std::string on_server(std::string_view script) const {
    return output_of("headroom run --file=- --quiet --dir=server1", script);
  }
  testing::AssertionResult fails_with(const std::string& command, int status, std::string_view words) const {
    const Finished finished = sh(command);
    if (finished.status == status && finished.err.find(words) != std::string::npos) return testing::AssertionSuccess();
    return testing::AssertionFailure() << command << " gave " << finished.status << ": " << finished.err;
  }

  void write_file(const std::string& name, std::string_view text) const {
    std::ofstream(directory + "/" + name, std::ios::binary) << text;
  }
  std::string read_file(const std::string& name) const {
    std::ostringstream text;
    text << std::ifstream(directory + "/" + name, std::ios::binary).rdbuf();
    return text.str();
  }
  std::string port_of(const std::string& server) const {
    return field(read_file(server + "/server.status"), "server-port");
  }

  /// The rest of the first line that has `name` as a whole column.
  static std::string field(const std::string& table, const std::string& name) {
    std::istringstream lines(table);
    for (std::string line; std::getline(lines, line);) {
      const std::size_t at = (" " + line).find(" " + name + " ");
      if (at != std::string::npos) return line.substr(line.find_first_not_of(' ', at + name.size()));
    }
    return "(no " + name + ")";
  }

  std::string directory = testing::TempDir() + "headroom-shell-XXXXXX";

 private:
  std::FILE* janitor_ = nullptr;
};

}  // namespace headroom::cli
