#include "cli/src/demo/demo.hpp"

#include <gmock/gmock.h>
#include <csignal>
#include <sstream>

#include "cli/src/common/failure.hpp"
#include "tests/cli/program.hpp"
#include "tests/cli/scratch_file.hpp"

namespace headroom::cli {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr std::string_view last_line_of_gauge = "# orders";

TEST(Demo, TellsEveryStageInPlainLinesWhenNotOnATerminal) {
  const ScratchFile file;
  Terminal out(file.descriptor());
  run_demo(out, {.frame_time = {}});
  EXPECT_THAT(file.contents(), testing::ContainsRegex("Fill.*Evict.*Critical.*Refuse.*low_memory.*Recover.*Retune"));
  EXPECT_THAT(file.contents(), Not(HasSubstr("\x1b")));
}

TEST(Demo, FailsWhenAStageDoesNotHappen) {
  const ScratchFile file;
  Terminal out(file.descriptor());
  const auto run_without_critical_threshold = [&] { run_demo(out, {.frame_time = {}, .critical_percentage = 0}); };
  EXPECT_THAT(run_without_critical_threshold, testing::ThrowsMessage<Failure>(HasSubstr("\"Critical\" failed")));
}

TEST(Demo, DrawsAColouredGaugeAndLeavesTheCursorVisibleAfterCtrlC) {
  const Finished finished = run_on_terminal("exec headroom demo", 80, last_line_of_gauge);
  EXPECT_EQ(finished.status, 128 + SIGINT);
  EXPECT_THAT(finished.out, HasSubstr("\x1b[32mnormal"));
  EXPECT_EQ(finished.out.rfind("\x1b[?25"), finished.out.rfind("\x1b[?25h"));
}

TEST(Demo, HonoursNoColor) {
  const Finished finished = run_on_terminal("exec env NO_COLOR=1 headroom demo", 80, last_line_of_gauge);
  EXPECT_THAT(finished.out, HasSubstr("normal"));
  EXPECT_THAT(finished.out, Not(testing::ContainsRegex("\x1b\\[[0-9]+m")));
}

TEST(Demo, FitsANarrowTerminal) {
  std::string screen = run_on_terminal("exec headroom demo", 30, last_line_of_gauge).out;
  ASSERT_THAT(screen, HasSubstr(last_line_of_gauge));
  for (std::size_t escape = screen.find('\x1b'); escape != std::string::npos; escape = screen.find('\x1b', escape)) {
    screen.erase(escape, screen.find_first_of("AJKhlm", escape) - escape + 1);
  }
  std::erase(screen, '\r');
  std::istringstream lines(screen.substr(0, screen.find("^C")));
  for (std::string line; std::getline(lines, line);) EXPECT_LT(line.size(), 30U) << line;
}

}  // namespace
}  // namespace headroom::cli
