#include "tests/server/http/browser.hpp"
#include "tests/server/http/fixture.hpp"

namespace headroom::test {
namespace {

class Page : public HttpTest {
 protected:
  void visit(const std::string& credentials = "") {
    browser.visit("http://" + credentials + "127.0.0.1:" + std::to_string(port()) + "/");
  }
  testing::AssertionResult reads(const std::string& selector, const std::string& text) {
    return browser.shows("$$('" + selector + "').map(e => e.textContent).join('|')", text);
  }

  Browser browser;
};

TEST_F(Page, ItFollowsTheCacheAndKeepsNamesAsText) {
  open_cache({.off_heap_memory_size = 8_MiB, .eviction_off_heap_percentage = 70, .critical_off_heap_percentage = 90});
  const Region hostile = cache().create_region(hostile_name, {.eviction = Eviction::entry_count(1000)}).value();
  ASSERT_TRUE(put_range(hostile, 0, 1003, 10));
  for (const std::size_t number : {1000U, 1001U, 1002U, 5000U}) value_at(hostile, key(number));
  const Region bulk = cache().create_region("bulk", {.off_heap = true}).value();
  ASSERT_TRUE(succeeds(bulk.put("large", std::string(2_MiB + 512_KiB - 1_KiB, 'x'))));
  serve({.name = hostile_name, .password = "secret"});
  ASSERT_TRUE(eventually(
      [&] { return get("/state", "Authorization: Bearer secret\r\n").body.find("[70,70") != std::string::npos; }));
  ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(60)));
  visit("any:secret@");

  const std::string shown_name = "</script><img src=x onerror=\"window.broken=1\">'&amp;\\␊␉␀é日本😀";
  ASSERT_TRUE(reads("#status", "Healthy"));
  EXPECT_TRUE(reads("h1", shown_name));
  EXPECT_TRUE(reads("#regions tr:first-child td:not(:nth-child(5))", "0|" + shown_name + "|1,000|0 B|75.0%|3"));
  EXPECT_TRUE(reads("#regions tr:last-child td:not(:nth-child(5))", "1|bulk|1|2.5 MiB|–|0"));
  EXPECT_EQ(browser.evaluate("[$$('img').length, $$('script').length, typeof window.broken]"), "0,1,undefined");
  EXPECT_TRUE(reads(".resource h2", "Off-heap|Heap|Process"));
  EXPECT_TRUE(reads("#off_heap .usage", "31.2% 2.5 MiB of 8 MiB"));
  EXPECT_TRUE(reads("#off_heap .legend span", "Eviction 60%|Critical 90%|"));
  // The chart is 1,000 high, and has the threshold from before the page was opened, but not before the server was.
  EXPECT_THAT(browser.evaluate("$('#off_heap path.eviction').getAttribute('d')"),
              testing::MatchesRegex("M[1-9][0-9.]+ 300.0H.*V400.0"));
  EXPECT_EQ(browser.evaluate("$$('#slabs i').map(e => e.title.split(': ')[1]).slice(0, 4)"),
            "100% used,100% used,50% used,0% used");
  browser.set_width(340);
  EXPECT_TRUE(browser.shows("[innerWidth, document.documentElement.scrollWidth <= innerWidth]", "340,true"));
  EXPECT_EQ(browser.evaluate("getComputedStyle($('thead')).display"), "none");

  fill(bulk, 10_KiB);
  EXPECT_TRUE(reads("#status, #off_heap .badge, #off_heap .refusals", "Critical|Critical|1 refused"));
}

TEST_F(Page, ItPagesThroughRegionsAndSaysWhenTheServerIsGone) {
  open_cache({});
  for (std::size_t i = 0; i < 53; ++i) make_region({});
  ASSERT_TRUE(succeeds(cache().destroy_region("region1")));
  const ReservedPort reserved;  // So that the page finds nobody else there.
  serve({}, reserved.value());
  visit();

  ASSERT_TRUE(reads("#region-note", "50 of 52 regions"));
  EXPECT_TRUE(reads(".resource h2, #slab-note", "Heap|Process|This cache has no off-heap memory"));
  browser.evaluate("$('#next').click()");
  EXPECT_TRUE(reads("#regions .name", "region51|region52"));
  EXPECT_EQ(browser.evaluate("[$('#previous').disabled, $('#next').disabled]"), "false,true");
  browser.evaluate("$('#previous').click()");
  EXPECT_TRUE(reads("#regions tr:nth-child(2) .name", "region2"));

  server().stop();
  EXPECT_TRUE(reads("#status", "Unreachable"));
  EXPECT_THAT(browser.evaluate("$('#trouble').checkVisibility() && $('#trouble').textContent"),
              testing::StartsWith("The server is unreachable. These figures are from "));
  serve({}, reserved.value());
  cache().close();
  EXPECT_TRUE(reads("#status, #region-note", "Cache closed|0 regions"));
  EXPECT_EQ(browser.evaluate("$('#trouble').checkVisibility()"), "false");
}

TEST_F(Page, ItShowsTheRequestRateAndOnlyTheRecentHitRatio) {
  open_cache({});
  const Region region = make_region({});
  ASSERT_TRUE(succeeds(region.put("a", "1")));
  for (int i = 0; i < 1000; ++i) value_at(region, "before the start");
  serve();
  visit();
  ASSERT_TRUE(reads("#request-rate strong, #hit-ratio strong", "0|–"));
  RespClient client(server().port());
  for (int i = 0; i < 100; ++i) client("MGET a a a b");
  EXPECT_TRUE(reads("#hit-ratio strong", "75%"));
  EXPECT_TRUE(browser.shows("parseFloat($('#request-rate strong').textContent) > 0", "true"));
}

TEST_F(Page, ItShowsTheBudgetFirstAndDrawsAHitRatioCurve) {
  open_cache({.max_memory = 8_MiB});
  const Region region =
      cache().create_region("loop", {.eviction = Eviction::entry_count(100), .estimate_hit_ratios = true}).value();
  for (std::size_t i = 0; i < 1'500; ++i) ASSERT_TRUE(region.get(key(i % 150)) || put_range(region, i % 150, 1, 10));
  serve();
  visit();
  EXPECT_TRUE(reads(".resource h2", "Whole cache|Off-heap|Heap|Process"));
  EXPECT_TRUE(reads(".curve h2, .curve .usage", "loop|0% now, 0% at half the size, 90% at twice"));
  EXPECT_THAT(browser.evaluate("$('.curve path.used').getAttribute('d')"),
              testing::MatchesRegex("M0.0 1000.0L.*L1000.0 100.0"));
}

}  // namespace
}  // namespace headroom::test
