#include "cli/src/trace/monitor_reader.hpp"

#include <fmt/format.h>
#include <charconv>

#include "cli/src/common/failure.hpp"
#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t max_noted_commands = 20;

/// Takes what follows a backslash off `rest`, and returns the byte that it stands for.
char unescape(std::string_view& rest) {
  constexpr std::string_view letters = "nrtab";
  constexpr std::string_view controls = "\n\r\t\a\b";
  const char first = rest.front();
  rest.remove_prefix(1);
  if (unsigned char byte = 0; first == 'x' && rest.size() >= 2 &&
                              std::from_chars(rest.data(), rest.data() + 2, byte, 16).ptr == rest.data() + 2) {
    rest.remove_prefix(2);
    return static_cast<char>(byte);
  }
  return letters.find(first) != std::string_view::npos ? controls[letters.find(first)] : first;
}

}  // namespace

bool MonitorReader::is_command(std::string_view line) {
  if (line.starts_with('+')) line.remove_prefix(1);  // As it is on the wire.
  const std::size_t time_end = line.find_first_not_of("0123456789.");
  return time_end != 0 && time_end != std::string_view::npos && line.substr(time_end).starts_with(" [") &&
         line.find("] \"") != std::string_view::npos;
}

bool MonitorReader::split(std::string_view line) {
  arguments_.clear();
  for (line.remove_prefix(line.find("] \"") + 1); !trim(line).empty(); line.remove_prefix(1)) {
    if (!line.starts_with(" \"")) return false;
    line.remove_prefix(2);
    std::string& argument = arguments_.emplace_back();
    while (!line.starts_with('"')) {
      if (line.size() < 2) return false;
      const char c = line.front();
      line.remove_prefix(1);
      argument += c == '\\' ? unescape(line) : c;
    }
  }
  return true;
}

void MonitorReader::add(Action action, std::size_t key, std::optional<std::size_t> value) {
  if (key >= arguments_.size() || value >= arguments_.size()) return;
  arguments_[key].insert(0, key_prefix_);
  requests_.push_back({.key = arguments_[key],
                       .value_size = value ? std::optional(arguments_[*value].size()) : std::nullopt,
                       .action = action});
}

void MonitorReader::add_requests() {
  const std::string command = to_lower_case(arguments_[0]);
  const std::size_t count = arguments_.size();
  if (command == "get" || command == "getex") {
    add(Action::read, 1);
  } else if (command == "getdel" && count > 1) {
    add(Action::read_alone, 1);
    requests_.push_back({.key = arguments_[1], .action = Action::remove});
  } else if (command == "set" || command == "setnx" || command == "getset") {
    add(Action::write, 1, 2);
  } else if (command == "setex" || command == "psetex") {
    add(Action::write, 1, 3);
  } else if (command == "mset" || command == "msetnx") {
    for (std::size_t key = 1; key < count; key += 2) add(Action::write, key, key + 1);
  } else if (command == "mget" || command == "del" || command == "unlink") {
    for (std::size_t key = 1; key < count; ++key) add(command == "mget" ? Action::read : Action::remove, key);
  } else if (skipped_commands_.size() < max_noted_commands && skipped_commands_.insert(command).second) {
    note_(lines_.locate(fmt::format("every {} is skipped", excerpt(arguments_[0]))));
  }
}

std::optional<Request> MonitorReader::next() {
  while (returned_ == requests_.size()) {
    requests_.clear();
    returned_ = 0;
    const std::optional<std::string_view> line = lines_.next();
    if (!line) return std::nullopt;
    if (trim(*line).empty() || *line == "OK" || *line == "+OK") continue;
    if (!is_command(*line) || !split(*line)) {
      throw Failure(
          lines_.locate(fmt::format("{} is not a whole line of MONITOR's output; remove it", excerpt(*line))));
    }
    const std::string_view client = line->substr(line->find('[') + 1);
    const std::string_view database = client.substr(0, client.find(' '));
    key_prefix_ = database != "0" ? fmt::format("db{}:", database) : "";
    add_requests();
  }
  return requests_[returned_++];
}

}  // namespace headroom::cli
