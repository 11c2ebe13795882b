<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="concrete-slab"><string name="type" value="concrete"/><float name="thickness" value="0.25"/></bsdf>
  <bsdf type="itu-radio-material" id="brick-slab"><string name="type" value="brick"/><float name="thickness" value="0.2"/></bsdf>
  <bsdf type="itu-radio-material" id="plasterboard-slab"><string name="type" value="plasterboard"/><float name="thickness" value="0.025"/></bsdf>
  <bsdf type="itu-radio-material" id="glass-slab"><string name="type" value="glass"/><float name="thickness" value="0.01"/></bsdf>
  <bsdf type="itu-radio-material" id="ceiling_board-slab"><string name="type" value="ceiling_board"/><float name="thickness" value="0.02"/></bsdf>
  <shape type="rectangle"><ref id="brick-slab"/>
    <transform name="to_world"><matrix value="0 0 9 0 6 0 0 0 0 1.5 0 1.5 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="plasterboard-slab"/>
    <transform name="to_world"><matrix value="4.5 0 0 4.5 0 0 -6.75 6 0 1.5 0 1.5 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="glass-slab"/>
    <transform name="to_world"><matrix value="0 0 -9 9 -6 0 0 0 0 1.5 0 1.5 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="concrete-slab"/>
    <transform name="to_world"><matrix value="-4.5 0 0 4.5 0 0 6.75 -6 0 1.5 0 1.5 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="concrete-slab"/>
    <transform name="to_world"><matrix value="3.9 0 0 5.1 0 0 -5.85 0 0 1.5 0 1.5 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="plasterboard-slab"/>
    <transform name="to_world"><matrix value="0 0 1.875 6 1.25 0 0 -4.75 0 1.5 0 1.5 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="concrete-slab"/>
    <transform name="to_world"><matrix value="4.5 0 0 4.5 0 6 0 0 0 0 27 0 0 0 0 1"/></transform></shape>
  <shape type="rectangle"><ref id="ceiling_board-slab"/>
    <transform name="to_world"><matrix value="4.5 0 0 4.5 0 6 0 0 0 0 27 3 0 0 0 1"/></transform></shape>
</scene>
