#include "cli/src/demo/display.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include <headroom/bytes.hpp>

#include "cli/src/common/text.hpp"

namespace headroom::cli {
namespace {

constexpr std::size_t heading_width = 10;
constexpr std::size_t widest = 100;

Style style_of(Level level) {
  if (level == Level::critical) return Style::red;
  return level == Level::eviction ? Style::yellow : Style::green;
}

// `bytes` as a share of the arena, where the whole is `scale`.
std::size_t share(std::size_t bytes, const ResourceStats& memory, std::size_t scale) {
  return (bytes * scale + memory.max_memory / 2) / memory.max_memory;
}

std::string usage(const ResourceStats& memory) {
  return fmt::format("{}% used ({} of {})", share(memory.used_memory, memory, 100), format_bytes(memory.used_memory),
                     format_bytes(memory.max_memory));
}

// Labels end at their marks. Where two would overlap, both shrink to a letter.
std::string threshold_marks(const ResourceStats& memory, std::size_t cells) {
  const std::size_t eviction = share(memory.eviction_threshold, memory, cells);
  const std::size_t gap = std::max(share(memory.critical_threshold, memory, cells), eviction) - eviction;
  const std::string eviction_label = fmt::format("eviction {}% ^", share(memory.eviction_threshold, memory, 100));
  const std::string critical_label = fmt::format("critical {}% ^", share(memory.critical_threshold, memory, 100));
  const bool fits = eviction_label.size() <= eviction && critical_label.size() < gap;
  return fmt::format(" {:>{}}{:>{}}", fits ? eviction_label : "E^", eviction, fits ? critical_label : "C^", gap);
}

std::string region_line(std::string_view glyph, std::string_view name, const RegionStats& region) {
  return fmt::format("{} {:<6} {:>6} entries {:>7} evicted {:>5} refused", glyph, name, format_count(region.entries),
                     format_count(region.evictions), format_count(region.refusals));
}

struct Glyphs {
  std::string_view orders, pages, free;
};

Glyphs glyphs_for(const Terminal& terminal) {
  return terminal.shows_unicode() ? Glyphs{"█", "▒", "·"} : Glyphs{"#", "=", "."};
}

std::string repeat(std::string_view glyph, std::size_t times) {
  std::string run;
  for (std::size_t i = 0; i < times; ++i) run += glyph;
  return run;
}

}  // namespace

void DemoDisplay::begin_stage(std::string_view name, std::string_view plan) {
  terminal_.print("\n");
  print_wrapped(name, plan);
}

void DemoDisplay::show(const DemoReading& reading) {
  const std::size_t cells = std::clamp<std::size_t>(terminal_.width(), 13, widest) - 3;
  const Glyphs glyphs = glyphs_for(terminal_);
  terminal_.show_status({
      "",
      fmt::format("{}  {}", terminal_.styled(fmt::format("{:<8}", to_string(reading.level)), style_of(reading.level)),
                  usage(reading.memory)),
      bar(reading, cells),
      threshold_marks(reading.memory, cells),
      region_line(glyphs.pages, "pages", reading.pages),
      region_line(glyphs.orders, "orders", reading.orders),
  });
}

void DemoDisplay::end_stage(const DemoReading& reading, std::string_view outcome) {
  print_wrapped(" ", fmt::format("{} Now {}, level {}.", outcome, usage(reading.memory), to_string(reading.level)));
}

void DemoDisplay::print_wrapped(std::string_view heading, std::string_view text) {
  const std::size_t indent = heading.empty() ? 0 : heading_width;
  const std::size_t room =
      terminal_.is_live() ? std::clamp(terminal_.width(), 2 * heading_width, widest) - 1 - indent : text.size();
  std::string lines = terminal_.styled(fmt::format("{:<{}}", heading, indent), Style::bold);
  while (text.size() > room) {
    const std::size_t end = std::min(text.rfind(' ', room), room);
    lines += fmt::format("{}\n{}", text.substr(0, end), std::string(indent, ' '));
    text = trim(text.substr(end));
  }
  terminal_.print(fmt::format("{}{}\n", lines, text));
}

std::string DemoDisplay::bar(const DemoReading& reading, std::size_t cells) const {
  const Glyphs glyphs = glyphs_for(terminal_);
  const std::size_t used = std::min(share(reading.memory.used_memory, reading.memory, cells), cells);
  const std::size_t orders = std::min(share(reading.orders.off_heap_bytes, reading.memory, cells), used);
  return fmt::format(
      "[{}{}]",
      terminal_.styled(repeat(glyphs.orders, orders) + repeat(glyphs.pages, used - orders), style_of(reading.level)),
      terminal_.styled(repeat(glyphs.free, cells - used), Style::dim));
}

}  // namespace headroom::cli
