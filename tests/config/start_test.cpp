// From a file to a running cache.
#include <filesystem>

#include "tests/config/config_fixture.hpp"
#include "tests/support/fakes.hpp"

namespace headroom::test {
namespace {

class Starting : public ConfigTest {
 protected:
  CacheConfig shop() const {
    CacheConfig config = valid(read_cache(R"(
      <disk-store name="kept"><disk-dirs><disk-dir>${folder}/data</disk-dir></disk-dirs></disk-store>
      <region name="orders" refid="LOCAL_PERSISTENT"><region-attributes disk-store-name="kept" scope="local"/></region>
      <region name="prices">
        <region-attributes>
          <cache-loader><class-name>Database</class-name><parameter name="table"><string>p</string></parameter></cache-loader>
          <cache-writer><class-name>Database</class-name><parameter name="table"><string>p</string></parameter></cache-writer>
          <cache-listener><class-name>Audit</class-name></cache-listener>
        </region-attributes>
        <entry><key><string>pear</string></key><value><string>3</string></value></entry>
      </region>)",
                                          {{"folder", folder.path()}}));
    config.cache.log_sink = [lines = lines](LogLevel, std::string_view line) { lines->add(std::string(line)); };
    return config;
  }
  ComponentFactories components() {
    const auto connect = [this](const ConfigProperties& parameters) {
      return tables.add(parameters.at("table")), database.source();
    };
    const auto audit = [this](const ConfigProperties&) {
      return [this](const EntryEvent& event) { heard.add(describe(event)); };
    };
    return {.sources = {{"Database", connect}}, .listeners = {{"Audit", audit}}};
  }

  FakeDatabase database{Rows{{"fig", "5"}}};
  Record<std::string> tables;
  Record<std::string> heard;
  std::shared_ptr<Record<std::string>> lines = std::make_shared<Record<std::string>>();
};

TEST_F(Starting, TheRegionsGetTheirSourcesListenersEntriesAndStores) {
  {
    const ConfiguredCache started = start_cache(shop(), components()).value();
    EXPECT_EQ(value_at(started.cache().region("prices").value(), "fig"), "5");
    EXPECT_TRUE(succeeds(started.cache().region("orders")->put("7", "kept")));
  }
  EXPECT_THAT(tables.items(), testing::ElementsAre("p"));
  EXPECT_THAT(heard.items(), testing::ElementsAre("create pear=3", "create fig=5 (loaded)"));
  EXPECT_EQ(database.rows(), (Rows{{"fig", "5"}, {"pear", "3"}}));
  EXPECT_THAT(lines->items(), testing::ElementsAre(testing::HasSubstr("file:3: scope is ignored")));
  EXPECT_EQ(value_at(start_cache(shop(), components())->cache().region("orders").value(), "7"), "kept");
}

TEST_F(Starting, AStoreIsOpenedAtItsFirstUseAndKeptUntilTheEnd) {
  CacheConfig config = shop();
  const std::string spare = folder.path() + "/spare";
  config.disk_stores["spare"] = {.directory = spare};
  ConfiguredCache started = start_cache(config, components()).value();
  EXPECT_EQ(started.disk_store("kept").value()->regions()->at(0).name, "orders");
  EXPECT_TRUE(fails(started.disk_store("spar"), Errc::not_found, R"(did you mean "spare"?)"));
  EXPECT_FALSE(std::filesystem::exists(spare));

  EXPECT_TRUE(succeeds(started.disk_store("spare")));
  EXPECT_TRUE(fails(describe_disk_store(spare), Errc::disk_failed, "in use"));
  started = start_cache({}).value();
  EXPECT_TRUE(succeeds(describe_disk_store(spare)));
}

TEST_F(Starting, ServerSettingsComeFromPropertiesAndThenFromTheXml) {
  const std::string xml =
      file("cache.xml", "<cache>\n<cache-server port='40404' bind-address='::1' max-threads='2'/></cache>");
  const CacheConfig alone = valid(read_config({xml}));
  EXPECT_EQ(alone.server.port, 40404);
  EXPECT_EQ(alone.server.bind_address, "::1");
  EXPECT_TRUE(alone.server.serves_http);
  EXPECT_THAT(ignored_in(alone), testing::ElementsAre("2 max-threads"));

  const std::string properties = file(
      "gemfire.properties", "name=east\nredis-port=7000\nredis-bind-address=\nredis-password=x\nhttp-service-port=0");
  const CacheConfig both = valid(read_config({xml, properties}));
  EXPECT_EQ(both.server.name, "east");
  EXPECT_EQ(both.server.port, 7000);
  EXPECT_EQ(both.server.bind_address, "::1");
  EXPECT_EQ(both.server.password, "x");
  EXPECT_FALSE(both.server.serves_http);
  EXPECT_THAT(ignored_in(both), testing::ElementsAre("2 max-threads", "2 port"));
  EXPECT_TRUE(is_mistake(read("redis-port=65536"), "from 0 to 65535"));
}

TEST_F(Starting, AClassThatIsMissingOrFailsStopsItBeforeAnythingIsCreated) {
  ComponentFactories misspelt = components();
  misspelt.listeners = {{"Audti", misspelt.listeners.at("Audit")}};
  EXPECT_TRUE(
      fails(start_cache(shop(), misspelt), Errc::not_found,
            R"(file:8: nothing is registered for "Audit" in ComponentFactories::listeners; did you mean "Audti"?)"));
  ComponentFactories failing = components();
  failing.sources["Database"] = [](const ConfigProperties&) -> DataSource { throw std::runtime_error("no route"); };
  EXPECT_TRUE(fails(start_cache(shop(), failing), Errc::callback_failed, "file:6: a callback threw: no route"));
  EXPECT_FALSE(std::filesystem::exists(folder.path() + "/data"));
}

TEST_F(Starting, ARegionThatCannotBeCreatedIsNamedByItsLine) {
  CacheConfig config = valid(read_cache("\n<region name='r'><region-attributes off-heap='true'/></region>"));
  EXPECT_TRUE(fails(start_cache(config), Errc::invalid_argument, "file:2: off_heap is set"));
  config.cache.off_heap_memory_size = 1_MiB;
  EXPECT_TRUE(succeeds(start_cache(config)));
}

TEST_F(Starting, ASpaceGetsItsStrategy) {
  const CacheConfig config =
      valid(read("space-config.engine.cache_policy=2\nspace-config.engine.cache_size=2\n"
                 "space-config.engine.eviction_strategy=ByValue"));
  const auto by_value = [](const ConfigProperties&) {
    return priority_then_fifo([](auto, auto value) { return value == "low" ? 1U : 0U; });
  };
  const ConfiguredCache started = start_cache(config, {.strategies = {{"ByValue", by_value}}}).value();
  const Region space = started.cache().region("space").value();
  ASSERT_TRUE(space.put_all({{"a", "high"}, {"b", "low"}, {"c", "high"}}));
  EXPECT_TRUE(space.contains("a") && !space.contains("b"));
}

}  // namespace
}  // namespace headroom::test
