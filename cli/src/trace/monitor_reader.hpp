// Reads what `redis-cli MONITOR` prints, such as: 1700000000.68 [0 127.0.0.1:48912] "GET" "k1"
#pragma once

#include <cstddef>
#include <set>
#include <string>
#include <vector>

#include "cli/src/trace/line_reader.hpp"
#include "cli/src/trace/request.hpp"

namespace headroom::cli {

class MonitorReader final : public RequestSource {
 public:
  MonitorReader(LineReader& lines, NoteSink note) : lines_(lines), note_(std::move(note)) {}

  [[nodiscard]] static bool is_command(std::string_view line);
  [[nodiscard]] std::optional<Request> next() override;

 private:
  /// Fills `arguments_`. False if the line is malformed.
  bool split(std::string_view line);
  void add_requests();
  /// Takes the places of the key and the value among the arguments.
  void add(Action action, std::size_t key, std::optional<std::size_t> value = std::nullopt);

  LineReader& lines_;
  NoteSink note_;
  std::vector<std::string> arguments_;
  std::string key_prefix_;         // Keeps the databases apart.
  std::vector<Request> requests_;  // Of the current line. Their keys are in `arguments_`.
  std::size_t returned_ = 0;
  std::set<std::string> skipped_commands_;
};

}  // namespace headroom::cli
