! The example of the QPOPT guide: from its first start with H stored, from its second with H as a product,
! and then warm. An options file is read from standard input.
program qpopt_example
   implicit none
   integer, parameter :: n = 8, m = 7, lda = 9, ldh = 10, leniw = 2*n + 3, lenw = 2*n*n + 8*n + 5*m
   double precision :: a(lda, n), bl(n + m), bu(n + m), cvec(n), h(ldh, n), x(n), ax(m), clamda(n + m)
   double precision :: obj, w(lenw)
   integer :: istate(n + m), iw(leniw), inform, iter, i, j
   external :: qphess, product

   a = 0
   h = huge(1d0)
   do j = 1, n
      h(1:j, j) = [(dble(j - i), i=1, j - 1), 1.69d0]
      cvec(j) = n - j
      bl(j) = -j - 0.1d0*(j - 1)
      bu(j) = j
      x(j) = -j
   end do
   do i = 1, m
      a(i, i:i + 1) = [-1, 1]
      bl(n + i) = -1 - 0.05d0*(i - 1)
      bu(n + i) = 1d21
   end do

   call qpprmi('Print file =', 9)
   call qpprmr('Infinite Bound size =', 1d21)
   call qpprms(5, inform)
   print *, 'file', inform
   call qpopt(n, m, lda, ldh, a, bl, bu, cvec, h, qphess, istate, x, inform, iter, obj, ax, clamda, iw, leniw, w, 1)
   print *, 'workspace', inform, iw(1:2)
   call solve(qphess)

   call qpprm('Nolist')
   call qpprm('Problem Type QP2')
   call qpprm('Feasibility Tolerance = 1.0e-10')
   call qpprmr('Optimality tolerance ', 1d-5)
   x = [-1, 12, -3, 14, -5, 16, -7, 18]
   call solve(product)

   call qpprm('Warm start')
   call solve(product)
contains
   subroutine solve(hessian)
      external :: hessian

      call qpopt(n, m, lda, ldh, a, bl, bu, cvec, h, hessian, istate, x, inform, iter, obj, ax, clamda, &
                 iw, leniw, w, lenw)
      print *, 'code', inform
      if (inform /= 0) return
      print *, 'x', x
      print *, 'state', istate
      print *, 'multipliers', clamda
      print *, 'objective', obj
      print *, 'iterations', iter
   end subroutine
end program

subroutine product(n, ldh, jthcol, h, x, hx, iw, leniw, w, lenw)
   implicit none
   integer :: n, ldh, jthcol, leniw, lenw, iw(leniw), i, j, lqptyp, mhess
   double precision :: h(ldh, *), x(n), hx(n), w(lenw)
   common /sol1qp/ lqptyp, mhess

   if (lqptyp /= 4 .or. mhess /= n) error stop 'the common block is not set'
   do i = 1, n
      hx(i) = 1.69d0*x(i) + sum([(abs(i - j)*x(j), j=1, n)])
   end do
end subroutine
