// Database numbers, spare databases, and the file that keeps the numbers.
#include <fstream>

#include "tests/server/server_fixture.hpp"

namespace headroom::test {
namespace {

using testing::HasSubstr;

class DatabaseNumbers : public ServerTest {
 protected:
  /// Starts a server on regions of these names, and returns the name behind each of the numbers 0 to 3.
  std::string names_after_start(std::initializer_list<std::string> names, const std::string& command = "PING") {
    open();
    for (const std::string& name : names) EXPECT_TRUE(succeeds(cache().create_region(name).value().put("name", name)));
    const Server started = Server::start(cache(), options).value();
    RespClient client(started.port());
    EXPECT_THAT(client(command), testing::Not(testing::StartsWith("-")));
    std::string found;
    for (const std::string number : {"0", "1", "2", "3"})
      found += client("SELECT " + number) == "+OK" ? client("GET name").substr(3) + "|" : "|";
    return found;
  }

  const TemporaryDirectory directory;
  const ServerOptions options{
      .port = 0, .http_port = std::nullopt, .database_numbers_file = directory.path() + "/numbers"};
};

TEST_F(DatabaseNumbers, SpareOnesAreMadeWhenTheyAreSelected) {
  RespClient& client = serve({.spare_databases = off_heap_lru});
  EXPECT_EQ(client("SELECT 15"), "+OK");
  client("SET a 1 EX 100");
  client("SET b 1");
  EXPECT_EQ(cache().regions()->size(), 2U);
  EXPECT_EQ(value_at(cache().region("db15").value(), "a"), "1");
  EXPECT_THAT(client("INFO keyspace"), HasSubstr("db15:keys=2,expires=1,"));
  EXPECT_THAT(client("SELECT 16"), HasSubstr("out of range"));
  EXPECT_THAT(client("SELECT -1"), HasSubstr("out of range"));
  ASSERT_TRUE(succeeds(cache().destroy_region("db15")));
  EXPECT_EQ(client("GET a"), "$-1");
  EXPECT_EQ(region().size(), 0U);
}

TEST_F(DatabaseNumbers, ARegionKeepsItsNumberWhateverElseIsThere) {
  EXPECT_EQ(names_after_start({"a", "b", "c% \t"}), "a|b|c% \t||");
  EXPECT_EQ(names_after_start({"c% \t", "d", "a"}), "a||c% \t|d|");
  EXPECT_EQ(names_after_start({"d", "b", "a"}, "HEADROOM DESTROY b"), "a|||d|");
  EXPECT_EQ(names_after_start({"e", "a"}), "a|e|||");
}

TEST_F(DatabaseNumbers, TheFileHasAFixedFormAndADamagedOneIsRefusedByName) {
  names_after_start({"a", "b%\n"});
  std::ostringstream text;
  text << std::ifstream(options.database_numbers_file).rdbuf();
  const std::string title = text.str().substr(0, text.str().find('\n') + 1);
  EXPECT_EQ(text.str(), "Headroom database numbers, format 1\n0 a\n1 b%25%0A\n");
  for (const std::string& damaged :
       {std::string("0 a\n"), title + "0 a\n0 b\n", title + "x a\n", title + "1 a%\n", title + "1\n"}) {
    directory.write("/numbers", damaged);
    EXPECT_TRUE(fails(Server::start(cache(), options), Errc::invalid_argument, "/numbers")) << damaged;
  }
}

}  // namespace
}  // namespace headroom::test
