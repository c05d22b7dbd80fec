// How the demo looks: a live gauge on a terminal, and plain lines anywhere else.
#pragma once

#include <string>
#include <string_view>

#include <headroom/resource_manager.hpp>
#include <headroom/stats.hpp>

#include "cli/src/common/terminal.hpp"

namespace headroom::cli {

/// The demo's cache at one moment, as the library reports it.
struct DemoReading {
  ResourceStats memory;
  Level level = Level::normal;
  RegionStats pages;
  RegionStats orders;
};

class DemoDisplay {
 public:
  explicit DemoDisplay(Terminal& terminal) : terminal_(terminal) {}

  /// Prints a paragraph that stays, wrapped to a terminal's width.
  void say(std::string_view text) { print_wrapped("", text); }

  void begin_stage(std::string_view name, std::string_view plan);
  void show(const DemoReading& reading);
  void end_stage(const DemoReading& reading, std::string_view outcome);

 private:
  void print_wrapped(std::string_view heading, std::string_view text);
  [[nodiscard]] std::string bar(const DemoReading& reading, std::size_t cells) const;

  Terminal& terminal_;
};

}  // namespace headroom::cli
