// gemfire.properties, and GigaSpaces' settings in either form.
#include "tests/config/config_fixture.hpp"

namespace headroom::test {
namespace {

using PropertiesFile = ConfigTest;
using SpaceFile = ConfigTest;

std::string props(const ConfigProperties& settings) {
  std::string text;
  for (const auto& [name, value] : settings) {
    text.append("<prop key='space-config.engine.").append(name).append("'> ").append(value).append(" </prop>\n");
  }
  return text;
}

TEST_F(PropertiesFile, GeodesSettingsBecomeOptionsInAnyOfJavasSpellings) {
  const CacheConfig config =
      valid(read("# A comment \\\n"
                 "off-heap-memory-size=1m\n"
                 "  off-heap-memory-size : 200G \n"
                 "! Another\n"
                 "gemfire.lock-memory \\\n   tr\\u0075e\n"
                 "-Dgemfire.OFF_HEAP_FREE_LIST_COUNT=32768\n"
                 "log-level=FINE\n"
                 "locators=\n"
                 "security-password=secret"));
  EXPECT_EQ(config.cache.off_heap_memory_size, 200_GiB);
  EXPECT_TRUE(config.cache.lock_memory);
  EXPECT_EQ(config.cache.max_optimized_value_size, 256_KiB);
  EXPECT_EQ(config.cache.log_level, LogLevel::debug);
  EXPECT_THAT(ignored_in(config), testing::ElementsAre("2 off-heap-memory-size", "9 locators", "10 security-password"));
  for (const char* size : {"4096", "4096m", "4g", "4 GB"}) {
    EXPECT_EQ(valid(read(std::string("off-heap-memory-size=") + size)).cache.off_heap_memory_size, 4_GiB) << size;
  }
  EXPECT_EQ(valid(read("log-level=off", {{"gemfire.log-level", "error"}})).cache.log_level, LogLevel::error);
}

TEST_F(PropertiesFile, AMistakeGetsItsLineAndASuggestion) {
  EXPECT_TRUE(
      is_mistake(read("\noffheap-memory-size=1g"),
                 R"(file:2: there is no property "offheap-memory-size"; did you mean "off-heap-memory-size"?)"));
  EXPECT_TRUE(is_mistake(read("log-file=C:\\logs\\ \nlock-memory=maybe"), "file:2: lock-memory"));
  EXPECT_TRUE(is_mistake(read("cache-xml-file=absent.xml"), "file:1: cache-xml-file"));
  EXPECT_EQ(valid(read("cache-xml-file=cache.xml", {{"gemfire.home", "/"}})).ignored.size(), 2U);
  EXPECT_TRUE(is_mistake(read("off-heap-memory-size=lots"), "not a size"));
  EXPECT_TRUE(is_mistake(read("cache-xml-file=C:\\users"), "hexadecimal"));
  EXPECT_TRUE(is_mistake(read("lock-memory=\x1b[2J"), "\"?[2J\""));
  EXPECT_TRUE(is_mistake(read("space-config.engine.cache_sise=5"), R"(did you mean "cache_size"?)"));
}

TEST_F(PropertiesFile, ItNamesACacheXmlBesideItAndGivesItCustomProperties) {
  file("conf/regions.xml", "<cache><region name='${custom-name}'/></cache>");
  const std::string path = file("conf/gemfire.properties", "cache-xml-file=regions.xml\ncustom-name=\\ud83d\\ude00");
  EXPECT_EQ(valid(read_config({path})).regions.at(0).name, "\U0001F600");
  EXPECT_EQ(valid(read_config({path}, {{"custom-name", "given"}})).regions.at(0).name, "given");
  const CacheConfig other = valid(read_config({file("other.xml", "<cache/>"), path}));
  EXPECT_TRUE(other.regions.empty());
  EXPECT_THAT(ignored_in(other), testing::ElementsAre("1 cache-xml-file"));
}

TEST_F(SpaceFile, PropertiesAndPropElementsGiveTheSameRegionAndWatermarks) {
  const ConfigProperties settings{{"cache_policy", "0"},
                                  {"cache_size", "200000"},
                                  {"initial_load", "10"},
                                  {"lruTouchThreshold", "50"},
                                  {"memory_usage.enabled", "primary-only"},
                                  {"memory_usage.high_watermark_percentage", "70"},
                                  {"memory_usage.write_only_block_percentage", "68"},
                                  {"memory_usage.write_only_check_percentage", "65"},
                                  {"memory_usage.low_watermark_percentage", "60"},
                                  {"memory_usage.eviction_batch_size", "2000"},
                                  {"memory_usage.retry_count", "100"},
                                  {"memory_usage.retry_yield_time", "4000"},
                                  {"memory_usage.explicit-gc", "true"}};
  std::string lines;
  for (const auto& [name, value] : settings)
    lines.append("space-config.engine.").append(name).append("=").append(value).append("\n");
  const std::string spring = "<beans><os-core:embedded-space id='s' space-name='space'><os-core:properties><props>" +
                             props(settings) + "</props></os-core:properties></os-core:embedded-space></beans>";
  for (const std::string& text : {lines, spring}) {
    const CacheConfig config = valid(read(text));
    const RegionConfig& region = config.regions.at(0);
    EXPECT_EQ(region.name, "space");
    EXPECT_EQ(region.options.eviction, Eviction::entry_count(200'000).and_heap_lru());
    EXPECT_EQ(region.options.initial_load_percentage, 10);
    EXPECT_EQ(region.options.touch_threshold, 50);
    EXPECT_EQ(config.cache.heap_watermarks, (Watermarks{70, 68, 65, 60, 2'000, 100, std::chrono::seconds(4), true}));
    EXPECT_THAT(ignored_in(config), testing::ElementsAre(testing::EndsWith("write_only_check_percentage")));
  }
}

TEST_F(SpaceFile, ThePolicyDecidesWhatEvicts) {
  const auto space_with = [&](const ConfigProperties& settings) {
    return read("<space>" + props(settings) + "</space>");
  };
  const auto eviction_with = [&](const ConfigProperties& settings) {
    return valid(space_with(settings)).regions.at(0).options.eviction;
  };
  EXPECT_EQ(eviction_with({}), Eviction());
  EXPECT_EQ(eviction_with({{"cache_policy", "0"}, {"cache_size", "0"}}), Eviction::heap_lru());
  EXPECT_EQ(eviction_with({{"cache_policy", "0"}, {"memory_usage.enabled", "false"}}), Eviction::entry_count(100'000));
  EXPECT_THAT(ignored_in(valid(space_with({{"cache_size", "5"}}))),
              testing::ElementsAre("1 space-config.engine.cache_size"));
  EXPECT_TRUE(is_mistake(space_with({{"cache_policy", "2"}}), "eviction_strategy"));
  EXPECT_TRUE(is_mistake(space_with({{"memory_usage.high_watermark_percentage", "80"}}),
                         "file:1: heap_watermarks: write_only_block"));
  const std::string first = "<space id='a'>" + props({{"memory_usage.retry_count", "1"}}) + "</space>";
  EXPECT_EQ(valid(read(first + "<space id='b'/>")).cache.heap_watermarks->retry_count, 1U);
  EXPECT_TRUE(
      is_mistake(read(first + "<space id='b'>" + props({{"memory_usage.retry_count", "2"}}) + "</space>"), "one heap"));
}

TEST_F(SpaceFile, PropertiesApplyToTheSpacesOfAnXmlFile) {
  const std::string xml = file("pu.xml", R"(<beans><os-core:embedded-space id="near"/>
    <bean id="far" class="org.openspaces.core.space.EmbeddedSpaceFactoryBean"><property name="mirrored" value="true"/>
      <property name="properties"><props><prop key="space-config.engine.cache_size">7</prop></props></property>
    </bean></beans>)");
  const CacheConfig config =
      valid(read_config({xml, file("p", "space-config.engine.initial_load=5\nspace-config.engine.cache_policy=0")},
                        {{"space-config.engine.lruTouchThreshold", "9"}}));
  ASSERT_EQ(config.regions.size(), 2U);
  EXPECT_EQ(config.regions[0].options.eviction.limit(), 100'000U);
  EXPECT_EQ(config.regions[1].options.eviction.limit(), 7U);
  EXPECT_EQ(config.regions[1].options.initial_load_percentage + config.regions[1].options.touch_threshold, 14);
  EXPECT_THAT(ignored_in(config), testing::ElementsAre("2 mirrored"));
  EXPECT_TRUE(valid(read("com.gs.other=1")).regions.empty());
  const std::string percentages = file("c.xml", "<cache><resource-manager critical-heap-percentage='90'/></cache>");
  EXPECT_TRUE(is_mistake(read_config({xml, percentages}), "both"));
}

TEST_F(SpaceFile, ALocalCacheFollowsAnEmbeddedSpaceOrTheHostsMaster) {
  using namespace std::chrono_literals;
  CacheConfig config = valid(read(R"(<os-core:space-proxy id="proxy" space-name="remote"/>
    <os-core:local-cache id="first" space="here" update-mode="PUSH" batch-size="7" max-time-to-live="9223372036854775807"/>
    <bean id="second" class="LocalCacheSpaceFactoryBean"><property name="space" ref="proxy"/>
      <property name="batchTimeout" value="5"/></bean>
    <os-core:embedded-space id="here" space-name="own"/>)"));
  EXPECT_THAT(ignored_in(config), testing::ElementsAre("1 os-core:space-proxy"));
  EXPECT_EQ(config.regions.at(0).options.eviction.limit(), 5'000'000U);
  EXPECT_EQ(config.regions[0].local_cache->options.update_mode, UpdateMode::push);
  EXPECT_EQ(config.regions[0].local_cache->options.batch_size, 7U);
  EXPECT_EQ(config.regions.at(1).local_cache->options.batch_timeout, 5ms);
  config.cache.log_level = LogLevel::off;
  EXPECT_TRUE(fails(start_cache(config), Errc::not_found, "\"remote\" in ComponentFactories::masters"));

  Cache elsewhere = Cache::create().value();
  const Region remote = elsewhere.create_region("remote").value();
  const auto connect = [&](const ConfigProperties&) { return region_master(remote); };
  const ConfiguredCache started = start_cache(config, {.masters = {{"remote", connect}}}).value();
  ASSERT_TRUE(succeeds(started.local_cache("first")->put("k", "1")));
  ASSERT_TRUE(succeeds(started.local_cache("second")->put("k", "2")));
  EXPECT_EQ(value_at(*started.cache().region("own"), "k") + value_at(remote, "k"), "12");
  EXPECT_TRUE(fails(started.local_cache("own"), Errc::not_found));
  const CacheConfig by_url = valid(read(R"(<os-core:space id="s" url="jini://*/*/orders?groups=a"/>
    <bean class="LocalCacheSpaceFactoryBean"><property name="space"><ref bean="s"/></property>
      <property name="batchSize"><value> 9 </value></property></bean>)"));
  ASSERT_EQ(by_url.regions.size(), 1U);
  EXPECT_EQ(by_url.regions[0].components.at(0).class_name, "orders");
  EXPECT_EQ(by_url.regions[0].local_cache->options.batch_size, 9U);
  EXPECT_TRUE(is_mistake(read("<local-cache id='a'/>"), "space"));
  EXPECT_TRUE(is_mistake(read("<local-cache space='b' update-mode='shove'/>"), "shove"));
}

TEST_F(SpaceFile, BeansNameTheStrategyAndTheSource) {
  const CacheConfig config = valid(read(R"(<bean id="mine" class="org.example.Strategy"/>
    <os-core:embedded-space id="space" name="shop" schema="persistent" external-data-source="elsewhere">
      <os-core:custom-cache-policy size="1000" initial-load-percentage="20" space-eviction-strategy="mine"/>
      <prop key="cluster-config.cache-loader.central-data-source">true</prop>
    </os-core:embedded-space>)"));
  const RegionConfig& region = config.regions.at(0);
  EXPECT_EQ(region.name, "shop");
  EXPECT_EQ(region.options.eviction.limit(), 1'000U);
  EXPECT_EQ(region.options.initial_load_percentage, 20);
  using enum ComponentConfig::Role;
  const auto is = [](auto role, const char* name) { return testing::FieldsAre(role, name, testing::_, testing::_); };
  EXPECT_THAT(region.components, testing::ElementsAre(is(loader, "elsewhere"), is(writer, "elsewhere"),
                                                      is(strategy, "org.example.Strategy")));
  EXPECT_THAT(ignored_in(config),
              testing::ElementsAre("1 bean", "2 schema", "4 cluster-config.cache-loader.central-data-source"));
}

}  // namespace
}  // namespace headroom::test
