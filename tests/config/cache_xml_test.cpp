#include "tests/config/config_fixture.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

using CacheXmlFile = ConfigTest;

TEST_F(CacheXmlFile, AShortcutAndTheResourceManagerBecomeOptions) {
  const CacheConfig config = valid(read_cache(R"(
    <region name="big" refid="PARTITION_HEAP_LRU"><region-attributes off-heap="true"/></region>
    <region refid="REPLICATE_PERSISTENT_OVERFLOW"/>
    <resource-manager critical-heap-percentage="85" eviction-heap-percentage="75.5"
                      critical-off-heap-percentage="99.9" eviction-off-heap-percentage="0"/>)"));
  const RegionOptions& big = config.regions.at(0).options;
  EXPECT_TRUE(big.off_heap && big.buckets == 113 && big.eviction == Eviction::heap_lru() && !big.persistent);
  const RegionConfig& unnamed = config.regions.at(1);
  EXPECT_EQ(unnamed.name, "REPLICATE_PERSISTENT_OVERFLOW");
  EXPECT_TRUE(unnamed.options.persistent && unnamed.options.eviction_action == EvictionAction::overflow_to_disk);
  EXPECT_EQ(config.disk_stores.at(unnamed.disk_store).directory, "DEFAULT.store");
  EXPECT_EQ(config.cache.critical_heap_percentage, 85);
  EXPECT_EQ(config.cache.eviction_heap_percentage, 75.5);
  EXPECT_EQ(config.cache.critical_off_heap_percentage, 99.9);
  EXPECT_EQ(config.cache.eviction_off_heap_percentage, 0);
  EXPECT_THAT(ignored_in(config), testing::IsEmpty());
}

TEST_F(CacheXmlFile, EachLinkOfARefidChainOverridesOnlyWhatItNames) {
  const CacheConfig config = valid(read_cache(R"(
    <region-attributes id="sized" refid="timed">
      <partition-attributes local-max-memory="32"/>
      <eviction-attributes><lru-memory-size maximum="5"/></eviction-attributes>
      <cache-listener><class-name>Second</class-name></cache-listener>
    </region-attributes>
    <region-attributes id="timed" refid="PARTITION">
      <partition-attributes total-num-buckets="7"/>
      <entry-idle-time><expiration-attributes timeout="60"/></entry-idle-time>
      <region-time-to-live><expiration-attributes timeout="5" action="local-destroy"/></region-time-to-live>
      <cache-listener><class-name> First </class-name></cache-listener>
    </region-attributes>
    <region name="outer" refid="sized">
      <region-attributes><region-time-to-live><expiration-attributes timeout="0"/></region-time-to-live></region-attributes>
      <region name="inner"/>
    </region>
    <region name="other" refid="timed"/>)"));
  const RegionConfig& outer = config.regions.at(0);
  EXPECT_EQ(outer.options.buckets, 7U);
  EXPECT_EQ(outer.options.eviction, Eviction::memory_size(32_MiB));
  EXPECT_EQ(outer.options.entry_idle_time, (Expiry{60s, ExpiryAction::invalidate}));
  EXPECT_EQ(outer.options.region_time_to_live, Expiry());
  EXPECT_EQ(outer.components.at(0).class_name + outer.components.at(1).class_name, "FirstSecond");
  EXPECT_EQ(config.regions.at(1).name, "outer/inner");
  EXPECT_EQ(config.regions.at(1).options.buckets, 0U);
  EXPECT_EQ(config.regions.at(2).options.region_time_to_live, (Expiry{5s, ExpiryAction::destroy}));
}

TEST_F(CacheXmlFile, OldVersionsPrefixesAndDiskStoresAreRead) {
  const CacheConfig config = valid(read(R"(<?xml version="1.0"?>
    <!DOCTYPE cache PUBLIC "-//Example//Cache 3.0//EN" "missing.dtd">
    <g:cache xmlns:g="urn:geode">
      <g:disk-store name="fast"><g:disk-dirs><g:disk-dir> ssd </g:disk-dir></g:disk-dirs></g:disk-store>
      <g:vm-root-region name="old">
        <g:region-attributes persist-backup="TRUE"><g:disk-dirs><g:disk-dir>backup</g:disk-dir></g:disk-dirs></g:region-attributes>
      </g:vm-root-region>
      <g:region name="new">
        <g:region-attributes disk-store-name="fast">
          <g:eviction-attributes><g:lru-entry-count action="overflow-to-disk"/></g:eviction-attributes>
        </g:region-attributes>
      </g:region>
    </g:cache>)"));
  EXPECT_TRUE(config.regions.at(0).options.persistent);
  EXPECT_EQ(config.disk_stores.at(config.regions.at(0).disk_store).directory, "backup/DEFAULT.store");
  EXPECT_EQ(config.regions.at(1).options.eviction, Eviction::entry_count(900));
  EXPECT_EQ(config.disk_stores.at(config.regions.at(1).disk_store).directory, "ssd/fast.store");
}

TEST_F(CacheXmlFile, WhatHasNoEffectIsReportedOnceWithItsLine) {
  const CacheConfig config = valid(read(R"(<cache lock-lease="1">
    <gateway-sender id="wan"/>
    <region-attributes id="shared"
        scope="global"><partition-attributes redundant-copies="2"/></region-attributes>
    <region name="a" refid="shared"><index name="i"/><lucene:index name="j"/></region>
    <region name="b" refid="shared"><entry><key><string>k</string></key><value><declarable/></value></entry></region>
    <region name="c" refid="PARTITION_PROXY_REDUNDANT"/>
  </cache>)"));
  EXPECT_THAT(ignored_in(config), ElementsAre("1 lock-lease", "2 gateway-sender", "4 redundant-copies", "4 scope",
                                              "5 index", "5 lucene:index", "6 value", "7 being a proxy",
                                              "7 the redundant copy of PARTITION_PROXY_REDUNDANT"));
}

TEST_F(CacheXmlFile, AMistakeGetsItsLineAndASuggestion) {
  const auto with_attributes = [](const std::string& text) {
    return "<region name='r'>\n<region-attributes " + text + "</region>";
  };
  for (const auto& [inside, words] : std::vector<std::pair<std::string, std::string>>{
           {with_attributes("\noffheap='true'/>"),
            R"(file:3: <region-attributes> has no "offheap"; did you mean "off-heap"?)"},
           {with_attributes("scpe='local'/>"), R"(did you mean "scope"?)"},
           {with_attributes("off-heap='yes'/>"), "file:2: off-heap is \"yes\", which is not one of: true false"},
           {with_attributes("off-heap='true' off-heap='false'/>"), "given twice"},
           {with_attributes("data-policy='replicat'/>"), R"(did you mean "replicate"?)"},
           {with_attributes("data-policy='replicate'><partition-attributes/></region-attributes>"),
            "partition-attributes"},
           {with_attributes("><partition-attributes total-num-buckets='0'/></region-attributes>"), "from 1 to 65536"},
           {with_attributes("><eviction-attributes><lru-entry-cont/></eviction-attributes></region-attributes>"),
            R"(mean "lru-entry-count"?)"},
           {with_attributes("disk-store-name='none'/>"), "names no disk-store"},
           {"<regoin name='r'/>", R"(did you mean "region"?)"},
           {with_attributes("><off-heap>true</off-heap></region-attributes>"), "must be an attribute"},
           {with_attributes("cache-loader='X'/>"), "must be an element"},
           {with_attributes(
                "><eviction-attributes><lru-entry-count>5</lru-entry-count></eviction-attributes></region-attributes>"),
            "takes no text"},
           {"<region/>", "needs the attribute name"},
           {"<region name='&#xD800;'/>", "names no character"},
           {"<region name='&#x110000;'/>", "names no character"},
           {"<region name='a/b'/>", "no slash"},
           {"<region name='" + std::string(256, 'n') + "'/>", "255 bytes"},
           {"<region name='r' refid='partition_heap_lru'/>", R"(did you mean "PARTITION_HEAP_LRU"?)"},
           {"<region name='r'/>\n<region name='r'/>", "file:2: the region \"r\" is declared twice"},
           {"<region-attributes id='a' refid='b'/><region-attributes id='b' refid='a'/>", "leads back to itself"},
           {"\n<resource-manager critical-heap-percentage='60' eviction-heap-percentage='80'/>",
            "file:2: eviction_heap"},
           {"<resource-manager critical-heap-percentage='NaN'/>", "from 0 to 100"},
           {"\n\n<region name='r'>", "file:3: the XML is not well-formed"}}) {
    EXPECT_TRUE(is_mistake(read_cache(inside), words)) << inside;
  }
  EXPECT_TRUE(is_mistake(read("<cahce/>"), R"(did you mean "cache"?)"));
  EXPECT_TRUE(is_mistake(read_config({file("cache.xml", "")}), "it is empty"));
  EXPECT_TRUE(is_mistake(read("<cache/><cache/>"), "after the end"));
}

TEST_F(CacheXmlFile, PropertiesAreFilledInAsTextAlone) {
  const std::string region = R"(<region name="${name}"><entry><key><string>${${which}}</string></key>
    <value><string><![CDATA[<${]]></string></value></entry></region>)";
  const CacheConfig config = valid(read_cache(region, {{"name", "a\"><b"}, {"which", "key"}, {"key", "k-${name}"}}));
  EXPECT_EQ(config.regions.at(0).name, "a\"><b");
  EXPECT_THAT(config.regions.at(0).entries, ElementsAre(testing::Pair("k-a\"><b", "<${")));
  EXPECT_TRUE(is_mistake(read_cache(region, {{"nmae", "a"}}),
                         R"(file:1: the property "name" has no value; did you mean "nmae"?)"));
  EXPECT_TRUE(is_mistake(read_cache(region, {{"name", "${name}${name}"}}), "refers to itself"));
}

TEST_F(CacheXmlFile, NoEntityIsExpandedAndNestingIsLimited) {
  const std::string secret = file("secret", "hidden");
  EXPECT_TRUE(is_mistake(
      read("<!DOCTYPE cache [<!ENTITY e SYSTEM '" + secret + "'>]><cache><region name='&e;'/></cache>"), "entities"));
  std::string deep;
  for (int level = 0; level < 100'000; ++level) deep += "<a>";
  for (int level = 0; level < 100'000; ++level) deep += "</a>";
  EXPECT_TRUE(is_mistake(read_cache(deep), "limit of 64"));
}

TEST_F(CacheXmlFile, HoweverItWasSavedItReadsTheSame) {
  const std::string latin = "<?xml version='1.0' encoding='UTF-8'?>\r\n<cache>\r<region name='caf\xe9'/>\r\n</cache>";
  const auto widened = [&](std::size_t width, std::size_t at) {
    std::string wide;
    for (const char letter : latin) wide += std::string(width, '\0').replace(at, 1, 1, letter);
    return wide;
  };
  for (const std::string& text :
       {latin, std::string("\xef\xbb\xbf\n<cache>\n<region name='caf\xc3\xa9'/></cache>"), "\xff\xfe" + widened(2, 0),
        "\xfe\xff" + widened(2, 1), widened(2, 0), widened(2, 1), widened(4, 0), widened(4, 3)}) {
    const RegionConfig region = valid(read(text)).regions.at(0);
    EXPECT_EQ(region.name, "caf\xc3\xa9");
    EXPECT_TRUE(region.where.ends_with("file:3")) << region.where;
  }
  EXPECT_EQ(valid(read("<?xml encoding='ISO-8859-15'?><cache><region name='\xa4'/></cache>")).regions.at(0).name,
            "\u20ac");
  EXPECT_TRUE(is_mistake(read("<?xml encoding='none'?><cache a='\xa4'/>"), "unknown"));
  EXPECT_TRUE(is_mistake(read(std::string("\x7f"
                                          "ELF\2\1\1\0\0",
                                          9)),
                         "not a text file"));
  EXPECT_TRUE(is_mistake(read(std::string(16_MiB + 1, '#')), "16 MiB"));
  EXPECT_TRUE(fails(read_config({folder.path() + "/absent"}), Errc::system_error, "absent: it cannot be read"));
  EXPECT_TRUE(fails(read_config({folder.path()}), Errc::system_error, "directory"));
}

}  // namespace
}  // namespace headroom::test
