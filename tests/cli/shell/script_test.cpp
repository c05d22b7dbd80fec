// The shell's language: words, options, help and scripts.
#include "tests/cli/shell/shell_fixture.hpp"

namespace headroom::cli {
namespace {

using testing::AllOf;
using testing::HasSubstr;

using Scripts = ShellTest;

TEST_F(Scripts, EveryCommandInTheListHasHelp) {
  std::istringstream lines(output_of("headroom help"));
  std::size_t commands = 0;
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with("  ")) continue;
    const std::string name = line.substr(2, line.find("  ", 2) - 2);
    EXPECT_THAT(output_of("headroom " + name + " --help"),
                testing::ContainsRegex("\n(Usage: )?headroom " + name));  // A newer CLI11 has no label.
    ++commands;
  }
  EXPECT_GE(commands, 20);
  EXPECT_EQ(output_of("headroom help create region"), output_of("headroom create region --help"));
}

TEST_F(Scripts, AMistakeInTheWordsGetsASuggestionAndStatusTwo) {
  for (const auto& [words, message] : std::vector<std::pair<std::string, std::string>>{
           {"strat server", R"(did you mean "start server"?)"},
           {"list region", R"(did you mean "list regions"?)"},
           {"alter", R"("alter runtime" or "alter region" or "alter disk-store")"},
           {"start server --max-haep=1g", R"(did you mean "--max-heap"?)"},
           {"start server --lock-memory=maybe", "true or false"},
           {"start server --name", "needs a value"},
           {"start server --name=a --name=b", "given twice"},
           {"start server --name=a b", "a word after --name is not an option"},
           {"get --region=r --dir=none", "needs --key=KEY"},
           {"remove --region=r --dir=none", "either --key=KEY or --all"}}) {
    EXPECT_TRUE(fails_with("headroom " + words, 2, message));
  }
  EXPECT_THAT(sh("headroom start server --pasword=sesame").err, testing::Not(HasSubstr("sesame")));
}

TEST_F(Scripts, QuotesCommentsContinuationsAndPastedTextAreUnderstood) {
  output_of("headroom start server");
  for (const auto& [written, value] : std::vector<std::pair<std::string, std::string>>{
           {R"(--value="a \"b\" \\ # c" # a comment \)", R"(a "b" \ # c)"},
           {R"(--value 'a b')", "a b"},
           {R"(--value=it's{"id":1}#1)", R"(it's{"id":1}#1)"},
           {"--value=\u201Ca b\u201D", "a b"},
           {"-\u2013value=1\u20132", "1\u20132"},
           {"\u2011\u2011value=x\u00A0\u2014if\u2011not\u2011exists=FALSE", "x"},
           {"\\  \r\n# --value=no \\\r\n  --value=yes", "yes"},
           {"--if-not-exists=false\\\n--value=joined", "joined"}}) {
    EXPECT_EQ(on_server("/* one\n two */\n// three\ngfsh>put --region=default --key=k " + written +
                        "\n$ gfsh get --region=default --key=k"),
              value + "\n");
  }
}

TEST_F(Scripts, AScriptIsReadHoweverItWasSaved) {
  output_of("headroom start server");
  write_file("plain", "put -\u2013region=default --key=k --value=caf\u00E9\r\nget --region=default --key=k");
  for (const std::string encoding : {"UTF-16", "UTF-32", "WINDOWS-1252"}) {
    EXPECT_EQ(output_of("iconv -f UTF-8 -t " + encoding + " plain | headroom run --file=- --quiet --dir=server1"),
              "caf\u00E9\n");
  }
}

TEST_F(Scripts, TheFirstFailureEndsAScriptAndNamesItsLine) {
  write_file("steps", "start server\n\nget --region=default \\\n --key=absent\nlist regions\nexit\nlist nothing");
  const Finished stopped = sh("headroom run --file=steps --quiet");
  EXPECT_EQ(stopped.status, 1);
  EXPECT_EQ(stopped.out + stopped.err, "headroom: steps:3: /default has no value for the key \"absent\"\n");

  output_of("headroom stop server --dir=server1");
  const Finished continued = sh("headroom run --file=steps --continue-on-error");
  EXPECT_EQ(continued.status, 1);
  EXPECT_THAT(continued.out, HasSubstr("Database"));
  EXPECT_EQ(continued.err, stopped.err);
}

TEST_F(Scripts, AScriptThatIsCutShortOrRunsItselfFails) {
  for (const auto& [text, status, message] : std::vector<std::tuple<std::string, int, std::string>>{
           {"help 'start", 2, "steps:1: a quote is not closed"},
           {"\nstart server \\", 2, "steps:2: the last line ends in a backslash"},
           {"/* start server", 2, "is not closed"},
           {"help " + std::string(2'000'000, 'x'), 2, "over the limit of 1 MiB"},
           {"run --file=steps", 1, "more than 16 deep"}}) {
    write_file("steps", text);
    EXPECT_TRUE(fails_with("headroom run --file=steps", status, message));
  }
}

TEST_F(Scripts, AConnectThatCannotBeParsedLeavesNoServerChosenAndABareOneKeepsIt) {
  const Finished run = sh("headroom run --file=- --quiet --continue-on-error", R"(start server
      put --region=default --key=k --value=v
      connect --prot=7000
      remove --region=default --all
      start server --name=other
      connect --timeout=30
      list regions)");
  EXPECT_THAT(run.err, HasSubstr("not connected"));
  EXPECT_THAT(run.out, HasSubstr("default"));
  EXPECT_EQ(on_server("get --region=default --key=k"), "v\n");
}

TEST_F(Scripts, CommandsGoOnlyToTheServerThatWasLastChosen) {
  const Finished run = sh("headroom run --file=- --quiet --continue-on-error", R"(start server --name=a
      start server --name=b --dir=elsewhere
      put --region=default --key=k --value=in-b
      connect --dir=a
      get --region=default --key=k
      disconnect
      list regions
      connect --dir=elsewhere
      get --region=default --key=k
      stop server --name=b
      list regions
      connect --dir=a
      start server --name=a
      remove --region=default --all)");
  EXPECT_EQ(run.out, "in-b\n");
  EXPECT_THAT(run.err, AllOf(HasSubstr(":5: /default has no value"), HasSubstr(":7: not connected"),
                             HasSubstr(":11: not connected"), HasSubstr(":14: not connected")));
}

}  // namespace
}  // namespace headroom::cli
