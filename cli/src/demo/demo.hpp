// `headroom demo`: a real cache fills, evicts, goes critical, refuses, recovers and is retuned.
#pragma once

#include <chrono>

#include "cli/src/common/terminal.hpp"

namespace headroom::cli {

/// The program always uses the defaults; tests change them.
struct DemoSettings {
  std::chrono::milliseconds frame_time{40};
  double critical_percentage = 90;
};

/// Throws `Failure` if the cache did not do what a stage set out to show.
void run_demo(Terminal& out, const DemoSettings& settings = {});

}  // namespace headroom::cli
