// The examples in Geode's and GigaSpaces' manual pages, which are read from HEADROOM_TEST_DATA and run as written.
#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include <headroom/config.hpp>

#include "tests/cli/shell/shell_fixture.hpp"

namespace headroom::cli {
namespace {

using testing::HasSubstr;
using Texts = std::vector<std::string>;

/// Each piece of `text` that follows `start`, up to one of the characters in `ends`.
Texts pieces_after(const std::string& text, std::string_view start, std::string_view ends) {
  Texts pieces;
  for (std::size_t at = 0; (at = text.find(start, at)) != std::string::npos;) {
    at += start.size();
    pieces.push_back(text.substr(at, text.find_first_of(ends, at) - at));
  }
  return pieces;
}

/// The pages' text lost most closing tags, the wrappers of <prop>, and one bean's class.
std::string with_lost_tags(const Texts& lines) {
  std::string xml;
  std::string space;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const std::string& line = lines[i];
    const auto is_prop = [&](std::size_t at) { return at < lines.size() && lines[at].starts_with("<prop "); };
    if (line.starts_with("<os-core:")) space = line.substr(1, line.find(' ') - 1);
    if (is_prop(i) && !is_prop(i - 1)) xml += "<os-core:properties><props>";
    xml += line;
    if (is_prop(i) && !is_prop(i + 1)) xml += "</props></os-core:properties></" + space + ">";
    if (line.starts_with("<property ")) xml += "</bean>";
    if (line.starts_with("<bean ") && !line.ends_with('>')) xml += " class='LocalCacheSpaceFactoryBean'>";
    xml += '\n';
  }
  return xml.starts_with("<region") ? "<cache>" + xml + "</cache>" : "<beans>" + xml + "</beans>";
}

class ManualExamples : public ShellTest {
 protected:
  void SetUp() override {
    const char* data = std::getenv("HEADROOM_TEST_DATA");  // NOLINT(concurrency-mt-unsafe): there is one thread.
    const std::string folder = std::string(data != nullptr ? data : "") + "/seeds";
    if (data == nullptr || !std::filesystem::exists(folder)) GTEST_SKIP() << "HEADROOM_TEST_DATA has no seeds";
    ShellTest::SetUp();
    for (const auto& page : std::filesystem::directory_iterator(folder)) {
      std::ifstream text(page.path());
      for (std::string line; std::getline(text, line);) {
        if (line.erase(0, line.find_first_not_of(" \t")).empty()) continue;
        lines.push_back(line);
      }
    }
  }

  /// Each from one `start server` to the next.
  Texts gfsh_examples() const {
    Texts scripts;
    bool goes_on = false;
    for (std::string line : lines) {
      if (!goes_on && !line.starts_with("gfsh>") && !line.starts_with("$ gfsh")) continue;
      if (line.find("start server") != std::string::npos) scripts.emplace_back();
      // It is locked into memory, and many machines let a process lock only 8 MiB.
      if (const std::size_t size = line.find("=200G"); size != std::string::npos) line.replace(size, 5, "=4m");
      for (std::size_t size = 0; is_sanitized && (size = line.find("=30m")) != std::string::npos;) {
        line.replace(size, 4, "=10G");
      }
      scripts.back() += line + "\n";
      goes_on = line.ends_with('\\');
    }
    return scripts;
  }

  Texts xml_examples() const {
    std::vector<Texts> runs;
    bool is_in_run = false;
    for (const std::string& line : lines) {
      const bool is_in_tag = is_in_run && !runs.back().back().ends_with('>');
      const bool is_xml = line.starts_with('<') || is_in_tag;
      // One page shows the same space in two forms, with nothing between them.
      if (is_xml && (!is_in_run || line.starts_with("<bean id=\"space\""))) runs.emplace_back();
      if (is_xml) runs.back().push_back(line);
      is_in_run = is_xml;
    }
    Texts documents;
    std::ranges::transform(runs, std::back_inserter(documents), with_lost_tags);
    return documents;
  }

  /// Expects each percentage that the example gives to be in force in the server, and returns how many it gives.
  static std::size_t expect_percentages(const std::string& example, const std::string& member) {
    std::size_t count = 0;
    for (const std::string name : {"eviction-heap-percentage", "critical-heap-percentage",
                                   "eviction-off-heap-percentage", "critical-off-heap-percentage"}) {
      for (std::string value : pieces_after(example, name + "=", " /\n")) {
        std::erase(value, '"');
        EXPECT_EQ(field(member, name), value) << name;
        ++count;
      }
    }
    return count;
  }

  /// Expects each engine setting that the example gives to be in what `check` reports.
  void expect_engine_settings(const std::string& example, const std::string& file) const {
    const std::map<std::string, std::string> places{
        {"high_watermark_percentage", "high"}, {"write_only_block_percentage", "write_only_block"},
        {"low_watermark_percentage", "low"},   {"eviction_batch_size", "eviction_batch_size"},
        {"retry_count", "retry_count"},        {"retry_yield_time", "retry_yield_ms"},
        {"explicit-gc", "explicit_gc"},        {"explicit", "explicit_gc"}};
    const auto report = nlohmann::json::parse(output_of("headroom check --json " + file));
    for (const auto& [key, place] : places) {
      for (const std::string& value : pieces_after(example, key + (file.ends_with(".xml") ? "\">" : " "), "<\n")) {
        EXPECT_EQ(report.at("cache").at("heap_watermarks").at(place), nlohmann::json::parse(value)) << key;
      }
    }
    for (const char* size : {"cache_size\">", "policy size=\""}) {
      for (const std::string& value : pieces_after(example, size, "<\"")) {
        EXPECT_EQ(report.at("regions").at(0).at("entry_limit"), std::stoi(value));
      }
    }
  }

  /// Uses every region of the server in this directory, stops it, and returns its description.
  std::string use_and_stop(const std::string& server) const {
    const std::string run = "headroom run --file=- --quiet --dir=" + server;
    const Texts regions = pieces_after(output_of(run, "list regions"), "\n", " ");
    EXPECT_GE(regions.size(), 2);  // The last is the end of the table.
    for (const std::string& region : std::span(regions).first(regions.size() - 1)) {
      EXPECT_EQ(
          output_of(run, fmt::format("put --region={0} --key=k --value=123456789\nget --region={0} --key=k", region)),
          "123456789\n");
    }
    return output_of(run, "describe member\nstop server");
  }

  /// As a host would, for an example that names the host's code.
  void start_with_components(const std::string& file) const {
    const auto load = [](const ConfigProperties&) {
      return DataSource{.load = [](std::string_view key) { return std::string(key); }};
    };
    const auto rank = [](const ConfigProperties&) { return priority_then_fifo([](auto, auto) { return 0U; }); };
    const CacheConfig config = read_config({directory + "/" + file}).value();
    const std::string& name = config.regions.at(0).components.at(0).class_name;
    Cache elsewhere = Cache::create().value();
    const Region master = elsewhere.create_region("master").value();
    const auto connect = [&](const ConfigProperties&) { return region_master(master); };
    const ConfiguredCache started =
        start_cache(config, {.sources = {{name, load}}, .strategies = {{name, rank}}, .masters = {{name, connect}}})
            .value();
    if (const Result<LocalCache> local = started.local_cache(config.regions[0].name)) {
      ASSERT_TRUE(master.put("k", "v"));
      EXPECT_EQ(local->get("k").value().view(), "v");
      return;
    }
    const Region region = started.cache().region(config.regions[0].name).value();
    ASSERT_TRUE(region.put("k", "v"));
    EXPECT_EQ(region.get("k").value().view(), "v");
    EXPECT_EQ(region.get("loaded").has_value(), config.regions[0].components[0].role == ComponentConfig::Role::loader);
  }

  Texts lines;
};

TEST_F(ManualExamples, EveryGfshExampleStartsAServerThatWorks) {
  const Texts scripts = gfsh_examples();
  EXPECT_EQ(scripts.size(), 4);
  std::size_t percentages = 0;
  for (const std::string& script : scripts) {
    SCOPED_TRACE(script);
    output_of("headroom run --file=-", script);
    const Texts names = pieces_after(script, "--name=", " ");
    if (names.size() > 1) {
      const std::string region = output_of("headroom describe region --dir=" + names[0] + " --name=" + names[1]);
      EXPECT_EQ(field(region, "heap-lru"), "true");
      EXPECT_EQ(field(region, "off-heap"), script.find("--off-heap=true") != std::string::npos ? "true" : "false");
    }
    const std::string member = use_and_stop(names.at(0));
    EXPECT_EQ(field(member, "max-heap"), script.find("max-heap=30m") != std::string::npos ? "30 MiB" : "10 GiB");
    percentages += expect_percentages(script, member);
  }
  EXPECT_EQ(percentages, 6);
}

TEST_F(ManualExamples, EveryJvmFlagIsTakenAndReportedAsIgnored) {
  std::string command = "start server";
  std::size_t flags = 0;
  for (const std::string& line : lines) {
    std::istringstream words(line);
    for (std::string word; words >> word;) {
      if (word.find("-X") == std::string::npos && word.find("\u2011X") == std::string::npos) continue;
      command += word.find('J') != std::string::npos ? " " + word : " --J=" + word;
      ++flags;
    }
  }
  const Finished run = sh("headroom run --file=-", command);
  EXPECT_EQ(run.status, 0) << run.err;
  EXPECT_GE(flags, 20);
  EXPECT_EQ(pieces_after(run.err, "note: --J=-X", "\n").size(), flags) << run.err;
}

TEST_F(ManualExamples, EveryXmlExampleStartsACacheThatWorks) {
  const Texts documents = xml_examples();
  EXPECT_EQ(documents.size(), 11);
  std::size_t with_components = 0;
  std::size_t percentages = 0;
  for (const std::string& xml : documents) {
    SCOPED_TRACE(xml);
    write_file("example.xml", xml);
    expect_engine_settings(xml, "example.xml");
    const Finished start = sh("headroom start server --cache-xml-file=example.xml");
    if (start.status == 0) {
      percentages += expect_percentages(xml, use_and_stop("server1"));
    } else {
      ASSERT_THAT(start.err, HasSubstr("nothing is registered"));
      start_with_components("example.xml");
      ++with_components;
    }
  }
  EXPECT_EQ(with_components, 8);
  EXPECT_EQ(percentages, 4);
}

TEST_F(ManualExamples, TheTableOfPropertiesIsAPropertiesFile) {
  std::string table;
  for (const std::string& line : lines) table += line.starts_with("space-config.") ? line + "\n" : "";
  EXPECT_EQ(std::ranges::count(table, '\n'), 9);
  write_file("gemfire.properties", std::string(free_ports) + table);
  expect_engine_settings(table, "gemfire.properties");
  output_of("headroom start server");
  EXPECT_EQ(field(use_and_stop("server1"), "critical-heap-percentage"), "75");
}

}  // namespace
}  // namespace headroom::cli
