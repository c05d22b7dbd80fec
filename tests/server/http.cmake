headroom_test(http_test LIBRARIES test_support headroom::server SOURCES
  http_browser.cpp http_client.cpp http_limits_test.cpp http_page_test.cpp http_prometheus_test.cpp
  http_routes_test.cpp http_slabs_test.cpp)

find_program(HEADROOM_CHROMIUM NAMES chromium-headless-shell chromium)
find_program(HEADROOM_PROMETHEUS prometheus)
target_compile_definitions(http_test PRIVATE HEADROOM_CHROMIUM="${HEADROOM_CHROMIUM}"
  HEADROOM_PROMETHEUS="${HEADROOM_PROMETHEUS}" HEADROOM_PROMTOOL="${HEADROOM_PROMTOOL}")
