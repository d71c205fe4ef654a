!> An inverse Hessian held as a diagonal and a few BFGS updates of it, each a step s and the change
!> y in the gradient (Nocedal 1980). Variables can be held: the pairs are then cut down to the rest,
!> for which they are still exact if the held ones did not move.
!>
!> With many variables the time goes in reading memory. So the two-loop recursion is run on the
!> inner products s'y (Byrd, Nocedal and Schnabel 1994), which reads S as a pair is added, then Y,
!> and then S again. Each pass needs all the sums of the one before. It does all that it can with a
!> strip while that is in the cache, and skips one that is wholly held.
module thalweg_secant_pairs
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, eps, is_finite, sp
    use thalweg_outcome, only: solver_outcome
    use thalweg_strips, only: add_combination, add_projection, strip
    use thalweg_vectors, only: dot
    implicit none
    private

    !> Sums over the free variables for the newest pair, where g is the gradient at its end.
    type, public :: pair_sums
        !> s'y, y'Dy, s'inv(D)s, g'Dg and g'Dy, with D as it was when the pair was added.
        real(dp) :: sy = 0, yy = 0, ss = 0, gg = 0, gy = 0
    end type pair_sums

    type, public :: secant_pairs
        !> Column k of each is the pair in slot k. The owner provides their storage.
        real(dp), pointer, contiguous :: s(:, :) => null(), y(:, :) => null()
        !> The slots in use are order(:count), from the oldest pair to the newest.
        integer, allocatable :: order(:)
        integer :: count = 0
        !> The slot that add() last wrote, even if it then dropped the pair, and the sums it made.
        integer :: latest = 0
        type(pair_sums) :: sums
        !> The matrix D that the pairs update is level*diagonal.
        real(dp), allocatable :: diagonal(:)
        real(dp) :: level = 1
        !> 1 for a free variable and 0 for a held one. It is empty if there are no bounds.
        real(sp), allocatable :: free(:)
        integer, allocatable, private :: held_in_strip(:)
        !> The pairs lie within this many leading slots, all of which hold finite numbers.
        integer, private :: used = 0
        !> Over the free variables, cross(i, k) is s'y for slot i's s and a y that is no older, and
        !> slopes(i) is s'g for the present gradient. doubt(k) bounds the rounding in cross(k, k).
        real(dp), allocatable, private :: cross(:, :), slopes(:), doubt(:)
        !> Scratch: a number for each slot, and for each row of a strip.
        real(dp), allocatable, private :: by_s(:), by_y(:), weights(:), part(:)
    contains
        procedure, non_overridable :: prepare, clear, keep_newest, toggle, add, project
        procedure, non_overridable :: rescale, refine_diagonal, descend
    end type secant_pairs

contains

    !> `storage` has the shape (n, slots, 2), and must outlive the pairs.
    subroutine prepare(self, storage, bounded, outcome)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(inout), contiguous, target :: storage(:, :, :)
        logical, intent(in) :: bounded
        class(solver_outcome), intent(inout) :: outcome
        integer :: n, slots, stat

        n = size(storage, 1)
        slots = size(storage, 2)
        self%s => storage(:, :, 1)
        self%y => storage(:, :, 2)
        allocate (self%order(slots), self%diagonal(n), self%free(merge(n, 0, bounded)), &
            self%held_in_strip(strip_of(n)), self%cross(slots, slots), self%slopes(slots), &
            self%doubt(slots), self%by_s(slots), self%by_y(slots), self%weights(slots), &
            self%part(min(n, strip)), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%free(:) = 1
        self%slopes(:) = 0
        self%held_in_strip(:) = 0
        call self%clear()
    end subroutine prepare

    pure integer function strip_of(j)
        integer, intent(in) :: j
        strip_of = (j - 1)/strip + 1
    end function strip_of

    !> Forget the pairs.
    pure subroutine clear(self)
        class(secant_pairs), intent(inout) :: self
        integer :: k

        self%count = 0
        self%used = 0
        do k = 1, size(self%order)
            self%order(k) = k
        end do
    end subroutine clear

    !> Forget all pairs but the newest.
    pure subroutine keep_newest(self)
        class(secant_pairs), intent(inout) :: self
        integer :: newest

        newest = self%order(self%count)
        self%order(self%count) = self%order(1)
        self%order(1) = newest
        self%count = 1
    end subroutine keep_newest

    !> Hold variable j if it is free, and free it if it is held. g is its element of the gradient.
    pure subroutine toggle(self, j, g)
        class(secant_pairs), intent(inout) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: g
        integer :: change, k

        change = merge(-1, 1, self%free(j) > 0)
        self%free(j) = 1 - self%free(j)
        self%held_in_strip(strip_of(j)) = self%held_in_strip(strip_of(j)) - change
        associate (used => self%used, s => self%by_s(:self%used))
            s = change*self%s(j, :used)
            self%slopes(:used) = self%slopes(:used) + g*s
            do k = 1, used
                self%cross(:used, k) = self%cross(:used, k) + self%y(j, k)*s
                self%doubt(k) = self%doubt(k) + sqrt(eps)*abs(self%y(j, k)*s(k))
            end do
        end associate
    end subroutine toggle

    !> Make the step from `old` to `new` the newest pair. If the slots are full, it replaces the
    !> pair in place `victim` of the order. False, and it is dropped, unless s'y is positive.
    !> Any pairs held must have last seen the gradient at `old`, here or in project().
    logical function add(self, old, new, victim) result(kept)
        class(secant_pairs), intent(inout) :: self
        type(iterate), intent(in) :: old, new
        integer, intent(in) :: victim
        integer :: first, k

        k = vacate(self, victim)
        self%latest = k
        self%used = max(self%used, k)
        self%sums = pair_sums()
        self%cross(k, :) = 0
        self%by_s(:) = self%slopes
        self%slopes(:) = 0
        self%doubt(k) = 0
        do first = 1, size(new%x), strip
            call store_strip(self, first, size(new%x), old%x, new%x, old%gradient, new%gradient, &
                self%s(:, k), self%y(:, k))
            call project_strip(self, first, size(new%x), self%s, new%gradient)
        end do
        associate (sums => self%sums, level => self%level)
            kept = min(sums%sy, sums%yy, sums%ss) > 0 .and. is_finite(sums%sy + sums%yy + sums%ss)
            sums = pair_sums(sums%sy, sums%yy*level, sums%ss/level, sums%gg*level, sums%gy*level)
        end associate
        if (kept) then
            self%count = self%count + 1
            ! The change in the slopes gives S'y to within the rounding that y already has.
            self%cross(:, k) = self%slopes - self%by_s
            self%cross(k, k) = self%sums%sy
        else
            self%y(:, k) = 0
            self%cross(:, k) = 0
        end if
    end function add

    !> The slot for the next pair. If all are in use, the pair in the given place is forgotten.
    integer function vacate(self, victim) result(slot)
        type(secant_pairs), intent(inout) :: self
        integer, intent(in) :: victim
        integer :: i

        if (self%count == size(self%order)) then
            slot = self%order(victim)
            do i = victim, self%count - 1
                self%order(i) = self%order(i + 1)
            end do
            self%order(self%count) = slot
            self%count = self%count - 1
        end if
        slot = self%order(self%count + 1)
    end function vacate

    !> Fill the strip of a slot that begins at `first`, and add its terms to the sums.
    pure subroutine store_strip(self, first, n, old_x, x, old_g, g, s, y)
        type(secant_pairs), intent(inout) :: self
        integer, value :: first, n
        real(dp), intent(in) :: old_x(n), x(n), old_g(n), g(n)
        real(dp), intent(inout) :: s(n), y(n)
        type(pair_sums) :: sums
        real(dp) :: free_s, scaled_y, scaled_g
        logical :: any_held
        integer :: j

        any_held = self%held_in_strip(strip_of(first)) > 0
        sums = self%sums
        do j = first, first + min(strip - 1, n - first)
            s(j) = x(j) - old_x(j)
            y(j) = g(j) - old_g(j)
            free_s = s(j)
            scaled_y = self%diagonal(j)*y(j)
            scaled_g = self%diagonal(j)*g(j)
            if (any_held) then
                free_s = free_s*self%free(j)
                scaled_y = scaled_y*self%free(j)
                scaled_g = scaled_g*self%free(j)
            end if
            sums%sy = sums%sy + free_s*y(j)
            sums%yy = sums%yy + scaled_y*y(j)
            sums%ss = sums%ss + free_s*(s(j)/self%diagonal(j))
            sums%gg = sums%gg + scaled_g*g(j)
            sums%gy = sums%gy + scaled_g*y(j)
        end do
        self%sums = sums
    end subroutine store_strip

    !> Add to the slopes their terms from the free variables of the strip that begins at `first`.
    pure subroutine project_strip(self, first, n, s, g)
        type(secant_pairs), intent(inout) :: self
        integer, value :: first, n
        real(dp), intent(in) :: s(n, *), g(n)
        integer :: m

        m = min(strip, n - first + 1)
        if (self%held_in_strip(strip_of(first)) == 0) then
            call add_projection(m, n, self%used, s(first, 1), g(first), self%slopes)
        else if (self%held_in_strip(strip_of(first)) < m) then
            self%part(:m) = g(first:first + m - 1)*self%free(first:first + m - 1)
            call add_projection(m, n, self%used, s(first, 1), self%part, self%slopes)
        end if
    end subroutine project_strip

    !> Take note of a gradient that is not the one which add() last saw.
    pure subroutine project(self, gradient)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        integer :: first

        self%slopes(:) = 0
        do first = 1, merge(size(gradient), 0, self%count > 0), strip
            call project_strip(self, first, size(gradient), self%s, gradient)
        end do
    end subroutine project

    !> Scale D to the curvature that the pair just added found (Shanno and Phua 1978).
    pure subroutine rescale(self)
        class(secant_pairs), intent(inout) :: self
        self%level = self%level*(self%sums%sy/self%sums%yy)
    end subroutine rescale

    !> Rescale D, replace its inverse by the diagonal of that matrix's BFGS update by the pair just
    !> added (Gilbert and Lemarechal 1989), and rescale again. So it learns each variable's scale.
    pure subroutine refine_diagonal(self)
        class(secant_pairs), intent(inout) :: self
        real(dp) :: yy
        integer :: first, m

        yy = 0
        associate (s => self%s(:, self%latest), y => self%y(:, self%latest), part => self%part)
            do first = 1, size(s), strip
                m = min(strip, size(s) - first + 1)
                part(:m) = 1
                call mask(self, first, m, part)
                call refine_strip(m, self%sums, self%level, s(first:), y(first:), &
                    self%diagonal(first:), part)
                yy = yy + dot(m, part, y(first:))
            end do
        end associate
        self%level = self%sums%sy/yy
    end subroutine refine_diagonal

    !> Update m elements of the diagonal. `part` is 1 where they are free, and returns Dy there.
    pure subroutine refine_strip(m, sums, level, s, y, diagonal, part)
        integer, value :: m
        type(pair_sums), intent(in) :: sums
        real(dp), intent(in) :: level, s(m), y(m)
        real(dp), intent(inout) :: diagonal(m), part(m)
        ! No update may cut a curvature to less than this fraction, which rounding could make zero.
        real(dp), parameter :: least_fraction = 1.0e-4_dp
        real(dp) :: by_s, by_y, d, change
        integer :: j

        by_s = 1/sums%ss
        by_y = 1/sums%yy
        do j = 1, m
            d = level*diagonal(j)
            change = (by_y*(d*y(j)))*(d*y(j)) - (by_s*s(j))*s(j)
            diagonal(j) = d*(d/max(least_fraction*d, d + part(j)*change))
            part(j) = part(j)*diagonal(j)*y(j)
        end do
    end subroutine refine_strip

    !> The quasi-Newton step in the free variables, and 0 in the others. A pair whose free part
    !> shows no positive curvature is passed over.
    subroutine descend(self, gradient, step)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp), intent(out), contiguous :: step(:)
        integer :: i, k, used

        used = self%used
        associate (cross => self%cross, by_s => self%by_s, weights => self%weights)
            by_s(:used) = self%slopes(:used)
            weights(:used) = 0
            do i = self%count, 1, -1
                k = self%order(i)
                if (.not. cross(k, k) > self%doubt(k)) cycle
                weights(k) = by_s(k)/cross(k, k)
                by_s(:used) = by_s(:used) - weights(k)*cross(:used, k)
            end do
            call scale_remainder(self, size(step), self%y, gradient, step)
            by_s(:used) = 0
            do i = 1, self%count
                k = self%order(i)
                if (.not. cross(k, k) > self%doubt(k)) cycle
                by_s(k) = -weights(k) - (self%by_y(k) + dot(used, cross(:, k), by_s))/cross(k, k)
            end do
            call add_steps(self, size(step), self%s, step)
        end associate
    end subroutine descend

    !> q = D(Y weights - g), and by_y = Y'q.
    pure subroutine scale_remainder(self, n, y, g, q)
        type(secant_pairs), intent(inout) :: self
        integer, value :: n
        real(dp), intent(in) :: y(n, *), g(n)
        real(dp), intent(out) :: q(n)
        integer :: first, last, m

        self%by_y(:) = 0
        do first = 1, n, strip
            m = min(strip, n - first + 1)
            last = first + m - 1
            if (self%held_in_strip(strip_of(first)) == m) then
                q(first:last) = 0
                cycle
            end if
            q(first:last) = -g(first:last)
            call add_combination(m, n, self%used, y(first, 1), self%weights, q(first))
            q(first:last) = self%level*self%diagonal(first:last)*q(first:last)
            call mask(self, first, m, q(first))
            call add_projection(m, n, self%used, y(first, 1), q(first), self%by_y)
        end do
    end subroutine scale_remainder

    !> q = q + S by_s.
    pure subroutine add_steps(self, n, s, q)
        type(secant_pairs), intent(in) :: self
        integer, value :: n
        real(dp), intent(in) :: s(n, *)
        real(dp), intent(inout) :: q(n)
        integer :: first, m

        do first = 1, n, strip
            m = min(strip, n - first + 1)
            if (self%held_in_strip(strip_of(first)) == m) cycle
            call add_combination(m, n, self%used, s(first, 1), self%by_s, q(first))
            call mask(self, first, m, q(first))
        end do
    end subroutine add_steps

    !> Zero the elements of a strip of m variables that belong to held ones.
    pure subroutine mask(self, first, m, part)
        type(secant_pairs), intent(in) :: self
        integer, value :: first, m
        real(dp), intent(inout) :: part(m)

        if (self%held_in_strip(strip_of(first)) > 0) part = part*self%free(first:first + m - 1)
    end subroutine mask

end module thalweg_secant_pairs
