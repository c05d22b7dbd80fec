// The prompt, on a pseudo-terminal.
#include "tests/cli/shell/shell_fixture.hpp"

namespace headroom::cli {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class AtThePrompt : public ShellTest {
 protected:
  /// Types each line at a new prompt, and then leaves.
  std::string type_lines(std::vector<std::string> lines) const {
    lines.emplace_back("exit");
    std::vector<Keystrokes> dialogue;
    dialogue.reserve(lines.size());
    // A line that ends in a comment shows where its echo, and any redrawing of its prompt, is over.
    for (const std::string& line : lines) {
      dialogue.push_back({"headroom> ", line + " #end"});
      dialogue.push_back({"#end", "\n"});
    }
    const Finished finished = type_on_terminal(inside("headroom"), dialogue);
    EXPECT_EQ(finished.status, 0) << finished.out;
    return finished.out;
  }
};

TEST_F(AtThePrompt, TabCompletesCommandsOptionsShortcutsRegionsAndFiles) {
  const std::string screen = type_lines(
      {"star\t\t--prop\tgem\t", "cr\t\t--na\tfruit --ty\tLOCAL_H\t", "describe \t", "describe r\t--n\tfr\t"});
  EXPECT_THAT(screen, AllOf(HasSubstr("Read    gemfire.properties"), HasSubstr("Created region /fruit"),
                            testing::ContainsRegex("member +offline-disk-store +region"),
                            testing::ContainsRegex("heap-lru +true")));
}

TEST_F(AtThePrompt, HistoryOutlastsTheSessionButPasswordsDoNot) {
  type_lines(
      {"start server --password=sesame", "connect --pasword=sesame", "put -\u2013region=default --key=k --value=kept"});
  EXPECT_THAT(read_file(".headroom_history"), AllOf(HasSubstr("kept"), testing::Not(HasSubstr("sesame"))));
  EXPECT_EQ(output_of("stat -c %a .headroom_history"), "600\n");

  const Finished again = type_on_terminal(
      inside("HEADROOM_PASSWORD=sesame headroom"),
      {{"headroom> ", "connect --dir=server1\n"}, {"Connected", "\x1b[A\x1b[A\x1b[A\n"}, {"Stored.", "quit\n"}});
  EXPECT_EQ(again.status, 0) << again.out;
}

TEST_F(AtThePrompt, ACommandGoesOnAfterABackslashAndAFailureEndsNothing) {
  const Finished finished = type_on_terminal(
      inside("headroom"), {{"headroom> ", "list \\\n"}, {"        > ", "regions\n"}, {"not connected", "exit\n"}});
  EXPECT_EQ(finished.status, 0) << finished.out;
}

}  // namespace
}  // namespace headroom::cli
