!> The search for a lower point near one at which a method has stopped. It believes only values of
!> f, and takes the noise and the scale of each variable from them.
module thalweg_examination
    use thalweg_bounds, only: free_part
    use thalweg_history, only: default_tolerance, run_history
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_neighbourhood, only: neighbourhood
    use thalweg_noise, only: estimate_noise, estimate_ripple
    use thalweg_parabola, only: fit_parabola, jump, level, levels, parabola, pinned, resolved, &
        steep, unsettled
    use thalweg_principal_axes, only: principal_axes
    use thalweg_walls, only: probe_wall
    implicit none
    private
    public :: reset

    ! The trials for one step: before the noise is known, and after.
    integer, parameter :: first_trials = 3, later_trials = 50
    ! The curvature across this many axes is worth its cost: always, and once there is trouble.
    integer, parameter :: few = 10, several = 40

    type, public :: examination
        type(neighbourhood) :: near
        type(run_history), pointer :: history => null()
        !> The coordinates to look along, and the parabola along each.
        integer, allocatable :: axes(:)
        type(parabola), allocatable :: lines(:)
        !> The step along each coordinate, and the farthest that those steps moved each variable.
        real(dp), allocatable :: steps(:), moves(:)
        !> A reduction that the caller does not ask for, and how far a level axis is followed.
        real(dp) :: allowance = 0, reach = 1
        !> Errors in f: as stated or measured, from a ripple, and from the rounding of x.
        real(dp) :: noise = 0, ripple = 0, rounding = 0
        !> The error that comes of rounding off the constraints, across which f is steep.
        real(dp) :: floor = 0
        logical :: noise_is_stated = .false., seeks_ripple = .false., thorough = .false.
        !> Whether only the variables that the history leaves in doubt are looked at.
        logical :: screens = .false.
        !> Whether to search along a wall, as a claim of success beside one requires.
        logical :: follows_walls = .false.
        type(levels) :: wanted
        !> A point counts as lower if it is so by more than this.
        real(dp) :: tolerance = 0
        !> The supplied gradient, and whether it disagrees with the values.
        real(dp), allocatable :: gradient(:)
        logical :: disagrees = .false.
        real(dp), allocatable, private :: direction(:)
        integer, private :: estimates = 0
    contains
        procedure, non_overridable :: prepare, search, is_lower, is_noisy, is_blocked
        procedure, non_overridable :: is_surprising, measure_noise, find_ridge, find_pole
    end type examination

contains

    !> This is not bound to the type, since gfortran 12 leaks the parts of a class that is
    !> intent(out).
    subroutine reset(self, history, screens)
        type(examination), intent(out) :: self
        type(run_history), intent(in), target :: history
        logical, intent(in) :: screens

        self%history => history
        self%screens = screens
    end subroutine reset

    !> Call this once the neighbourhood is open and the axes are chosen.
    subroutine prepare(self, stat)
        class(examination), intent(inout) :: self
        integer, intent(out) :: stat
        integer :: n

        n = size(self%near%x_scale)
        allocate (self%steps(n), self%moves(n), self%direction(n), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%lines(size(self%axes)), stat=stat)
        if (stat /= 0) return
        call set_levels(self)
        self%steps(:) = self%near%x_scale*sqrt(self%wanted%target/self%wanted%variation)
    end subroutine prepare

    !> Look for a lower point. If one is found it becomes the centre, with steps that suit it.
    subroutine search(self, found)
        class(examination), intent(inout) :: self
        logical, intent(out) :: found
        integer, parameter :: max_estimates = 3
        real(dp) :: before
        logical :: settled, raised, disagreed

        found = .false.
        if (self%noise > 0) call self%near%revalue()
        if (self%noise > 0) call measure_noise(self, raised)
        do
            call poll_axes(self, merge(later_trials, first_trials, self%estimates > 0 .or. &
                self%screens))
            if (self%estimates == 0) then
                settled = self%screens .or. seems_smooth(self)
            else
                settled = all(self%lines%kind /= jump) .or. self%estimates >= max_estimates
            end if
            if (settled .or. .not. self%near%eval%outcome%running()) exit
            call measure_noise(self, raised)
            if (.not. raised .and. all(self%lines%kind /= unsettled)) exit
        end do
        call descend(self)
        if (self%follows_walls .and. .not. self%is_lower()) then
            call probe_wall(self%near, self%axes, self%lines, self%tolerance, self%direction)
        end if
        if (self%near%lowest%value < self%near%centre%value - 2*self%wanted%noise) then
            call extrapolate(self)
        end if
        found = self%is_lower()
        if (self%screens .or. .not. found) return
        before = self%wanted%target
        call self%near%recentre()
        call set_levels(self)
        if (self%wanted%target < 10*before) return
        disagreed = self%disagrees
        call poll_axes(self, later_trials)
        call self%near%recentre()
        self%disagrees = disagreed
    end subroutine search

    !> Whether every parabola has its minimum at the centre, which noise could hardly feign.
    pure logical function seems_smooth(self)
        type(examination), intent(in) :: self

        seems_smooth = all(self%lines%kind == resolved .or. self%lines%kind == pinned) .and. &
            .not. self%is_lower()
        if (seems_smooth) seems_smooth = self%tolerance >= &
            sum(self%lines%promise(self%wanted%noise), .not. self%lines%is_held())
    end function seems_smooth

    pure logical function is_lower(self)
        class(examination), intent(in) :: self
        is_lower = self%near%lowest%value < self%near%centre%value - self%tolerance
    end function is_lower

    !> Whether the noise is far above both rounding and the tolerance.
    pure logical function is_noisy(self)
        class(examination), intent(in) :: self

        is_noisy = self%noise > max(1.0e3_dp*self%near%eval%base%precision* &
            abs(self%near%centre%value), relative_tolerance(self), 4*self%rounding, 4*self%floor)
    end function is_noisy

    !> Whether f falls towards a place where it fails, or towards a constraint that is not among the
    !> coordinates. Lower points may lie along that.
    pure logical function is_blocked(self)
        class(examination), intent(in) :: self
        is_blocked = any(self%lines%walled .and. self%lines%is_held())
    end function is_blocked

    !> Whether a screening has met what the history gave no sign of, such as rounded values.
    pure logical function is_surprising(self)
        class(examination), intent(in) :: self
        integer :: k

        is_surprising = .not. allocated(self%lines)
        if (is_surprising) return
        do k = 1, size(self%lines)
            associate (kind => self%lines(k)%kind)
                if (kind == level .or. kind == pinned) cycle
                if (kind == resolved .and. &
                    (allocated(self%gradient) .or. self%history%peak(self%axes(k)) > 0)) cycle
            end associate
            is_surprising = .true.
        end do
    end function is_surprising

    pure real(dp) function relative_tolerance(self)
        type(examination), intent(in) :: self
        relative_tolerance = default_tolerance*self%history%level(self%near%centre%value)
    end function relative_tolerance

    !> A central difference is best where its second difference is noise**(2/3)*variation**(1/3).
    !> The variation is the reduction so far, within what the noise can resolve.
    pure subroutine set_levels(self)
        type(examination), intent(inout) :: self
        real(dp), parameter :: least_range = 3.0e4_dp, noisy_range = 1.0e9_dp, shifted = 1.0e4_dp

        associate (f => self%near%centre%value, noise => self%wanted%noise, &
            variation => self%wanted%variation)
            noise = max(2*self%near%eval%base%precision*abs(f), self%noise, self%rounding, &
                self%floor, relative_tolerance(self)/2)
            ! With nothing to go by, f is taken to be of the order of 1.
            if (noise == 0) noise = eps**2
            noise = max(noise, tiny(noise)/eps)
            variation = max(least_range*noise, min(self%history%variation(f), &
                noise*merge(noisy_range, 1/eps, self%is_noisy())))
            self%wanted%target = noise*(variation/noise)**(1/3.0_dp)
            self%wanted%invisible = 4*eps*max(abs(f), self%history%variation(f)) + tiny(f)
            if (self%is_noisy() .or. self%near%eval%bounds%single .or. &
                abs(f) > shifted*max(self%history%variation(f), 1.0_dp)) self%wanted%invisible = 0
            self%tolerance = max(2*noise, self%allowance)
        end associate
    end subroutine set_levels

    !> Estimate the noise, unless it was stated, and say if it is well above what was assumed.
    subroutine measure_noise(self, raised)
        class(examination), intent(inout) :: self
        logical, intent(out) :: raised

        self%estimates = self%estimates + 1
        raised = .false.
        if (self%noise_is_stated) return
        call estimate_noise(self%near, self%steps, self%direction, self%noise)
        if (self%seeks_ripple .and. .not. self%is_noisy()) then
            self%seeks_ripple = .false.
            self%moves(:) = min(self%near%x_scale, &
                max(abs(self%near%centre%x - self%history%start), 1.0_dp))
            call estimate_ripple(self%near, self%moves, self%direction, self%ripple)
        end if
        self%noise = max(self%noise, self%ripple)
        raised = self%noise > 2*self%wanted%noise
        if (raised) call self%near%revalue()
        call set_levels(self)
    end subroutine measure_noise

    !> Fit a parabola along each axis, and again if the rounding of x proves to set the noise.
    subroutine poll_axes(self, trials)
        type(examination), intent(inout) :: self
        integer, intent(in) :: trials
        real(dp) :: before
        integer :: k, pass

        do pass = 1, 2
            self%direction(:) = 0
            self%moves(:) = 0
            self%rounding = 0
            self%disagrees = .false.
            do k = 1, size(self%axes)
                call poll_axis(self, self%axes(k), trials, self%lines(k))
            end do
            before = self%wanted%noise
            call set_levels(self)
            if (self%wanted%noise < 2*before) exit
        end do
    end subroutine poll_axes

    subroutine poll_axis(self, j, trials, line)
        type(examination), intent(inout) :: self
        integer, intent(in) :: j, trials
        type(parabola), intent(out) :: line
        real(dp) :: natural, predicted

        associate (near => self%near)
            natural = max(near%x_scale(j), abs(near%centre%u(j)), 1.0_dp)
            ! A variable that has never had a slope will not show one over a short step.
            if (self%screens .and. self%history%peak(j) == 0) self%steps(j) = natural/2
            self%direction(j) = 1
            call fit_parabola(near, self%direction, self%steps(j), natural, self%reach*natural, &
                self%wanted, trials, line)
            if (line%kind == level .or. line%kind == jump) call look_back(self, j)
            self%direction(j) = 0
            if (line%kind == pinned) return
            if (line%kind == level) then
                ! It may yet change f together with another, at a modest distance.
                line = parabola(level, sign(min(abs(line%step), near%x_scale(j)/100), line%step), &
                    one_sided=line%one_sided)
            end if
            self%steps(j) = abs(line%step)
            if (line%kind /= resolved .and. line%kind /= steep) return
            self%rounding = self%rounding + 4*abs(line%second)*(near%spacing(j)/line%step)**2
            self%moves(:) = max(self%moves, abs(near%last%x - near%centre%x))
            if (.not. allocated(self%gradient)) return
            predicted = sum(self%gradient*(near%last%x - near%centre%x))
            if (abs(line%change - predicted) > 2*max(abs(line%second), 5*self%wanted%target) + &
                max(abs(line%change), abs(predicted))/4) self%disagrees = .true.
        end associate
    end subroutine poll_axis

    !> A variable that no longer has an effect may have been thrown past its minimum onto a plateau.
    !> Try it where it began, and at distances from there that grow from its first scale.
    subroutine look_back(self, j)
        type(examination), intent(inout) :: self
        integer, intent(in) :: j
        integer, parameter :: max_trials = 30
        real(dp) :: travel, distance
        integer :: trial

        if (allocated(self%near%constraints)) then
            if (any(self%near%constraints%basic(:self%near%constraints%rank) == j)) return
        end if
        travel = self%near%centre%x(j) - self%history%start(j)
        if (travel == 0 .or. .not. self%near%eval%rules%confirm_solution) return
        distance = 0
        do trial = 1, max_trials
            call self%near%evaluate(sign(distance, travel) - travel, self%direction)
            if (self%is_lower() .or. self%history%peak(j) == 0) return
            distance = max(3*distance, 1.0e-12_dp*abs(travel), &
                self%history%variation(self%near%centre%value)/(10*self%history%peak(j)))
            if (distance >= abs(travel)) return
        end do
    end subroutine look_back

    !> Try the minimum of a quadratic model: one with every cross term, if the axes are few.
    subroutine descend(self)
        type(examination), intent(inout) :: self
        integer, parameter :: max_rotations = 3
        type(principal_axes) :: model
        integer :: k, free, rotation, stat

        free = count(.not. self%lines%is_held())
        if (count(self%lines%kind == level) > 1 .and. .not. self%is_lower()) then
            call poll_together(self)
        end if
        if (self%screens .and. .not. self%is_lower()) call break_symmetry(self)
        if (size(self%axes) < size(self%steps) .and. .not. self%screens) then
            call descend_by_axes(self)
            if (.not. self%is_lower()) call descend_by_gradient(self)
            return
        else if (free < 2 .or. free > merge(several, few, self%thorough .or. self%is_noisy())) then
            call descend_by_axes(self)
            return
        end if
        call model%prepare(size(self%steps), free, stat)
        call self%near%eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        do k = 1, size(self%axes)
            if (.not. self%lines(k)%is_held()) call model%add(self%axes(k), self%lines(k))
        end do
        do rotation = 0, max_rotations
            if (rotation > 0) call model%rotate(self%near, self%wanted, later_trials)
            if (model%count == 0) exit
            call model%interpolate(self%near, self%wanted)
            if (.not. model%definite .and. rotation < max_rotations .and. &
                model%promise <= self%wanted%target) cycle
            call backtrack(self, model%step, model%promise)
            if (self%is_lower() .or. (model%definite .and. model%promise <= self%tolerance)) exit
        end do
        if (.not. self%is_lower() .and. any(self%lines%one_sided)) call descend_by_axes(self)
    end subroutine descend

    !> Variables that do nothing alone may do something together, as the factors of a product do.
    subroutine poll_together(self)
        type(examination), intent(inout) :: self
        type(parabola) :: line
        integer :: k

        self%direction(:) = 0
        do k = 1, size(self%axes)
            if (self%lines(k)%kind == level) self%direction(self%axes(k)) = self%lines(k)%step
        end do
        call fit_parabola(self%near, self%direction, 1.0_dp, 100.0_dp, &
            100*self%reach, &
            self%wanted, later_trials, line)
    end subroutine poll_together

    !> Move the variables that mirror others the opposite way to them, in two mixtures. If the
    !> curvatures differ, the pairs are not alike, and each is tried alone.
    subroutine break_symmetry(self)
        type(examination), intent(inout) :: self
        type(parabola) :: line
        real(dp) :: curvatures(2)
        integer :: j, mixture

        if (.not. self%history%is_symmetric(self%near%centre%x)) return
        do mixture = 1, 2
            self%direction(:) = 0
            do j = 2, size(self%steps)
                call separate(j, merge(1/real(j, dp)**2, real(j, dp), mixture == 1))
            end do
            self%direction(:) = self%direction/norm2(self%direction/self%steps)
            if (mixture == 1) then
                call fit_parabola(self%near, self%direction, 1.0_dp, 1.0e3_dp, 1.0e3_dp, &
                    self%wanted, first_trials, line)
            else
                call self%near%evaluate(line%step, self%direction)
            end if
            curvatures(mixture) = self%near%last%value - self%near%centre%value
        end do
        if (abs(curvatures(1) - curvatures(2)) <= curvatures(1)/100) return
        do j = 2, size(self%steps)
            self%direction(:) = 0
            call separate(j, 1.0_dp)
            if (self%is_lower() .or. all(self%direction == 0)) cycle
            call self%near%evaluate(line%step, self%direction)
        end do

    contains

        subroutine separate(j, weight)
            integer, intent(in) :: j
            real(dp), intent(in) :: weight
            integer :: i

            i = self%history%mirror(j, self%near%centre%x)
            if (i == 0) return
            associate (d => self%direction, x => self%near%centre%x, start => self%history%start)
                d(j) = d(j) + sign(weight*self%steps(j), x(j) - start(j))
                d(i) = d(i) - sign(weight*self%steps(j), x(i) - start(i))
            end associate
        end subroutine separate

    end subroutine break_symmetry

    !> Go to the minimum of every parabola at once.
    subroutine descend_by_axes(self)
        type(examination), intent(inout) :: self
        real(dp) :: promise, move
        integer :: k

        self%direction(:) = 0
        promise = 0
        do k = 1, size(self%axes)
            associate (line => self%lines(k), j => self%axes(k))
                if (line%kind == pinned .or. line%kind == level) cycle
                move = -line%step*line%first/max(abs(line%second), self%wanted%noise)
                move = max(self%near%bounds%lower(j) - self%near%centre%u(j), &
                    min(self%near%bounds%upper(j) - self%near%centre%u(j), move))
                if (line%walled .and. line%is_held()) move = 0
                self%direction(j) = move
                promise = promise - line%first*(move/line%step)/2
            end associate
        end do
        call backtrack(self, self%direction, promise)
    end subroutine descend_by_axes

    !> Go to the minimum of a parabola along the scaled gradient.
    subroutine descend_by_gradient(self)
        type(examination), intent(inout) :: self
        type(parabola) :: line
        real(dp) :: largest

        associate (near => self%near, d => self%direction)
            d = free_part(-self%gradient*near%x_scale, near%centre%u, near%bounds%lower, &
                near%bounds%upper)
            largest = maxval(abs(d))
            if (largest == 0) return
            d = (d/largest)*near%x_scale
            call fit_parabola(near, d, sqrt(self%wanted%target/self%wanted%variation), 1.0_dp, &
                1.0_dp, self%wanted, later_trials, line)
            if (line%kind /= resolved) return
            d = -d*line%step*line%first/max(abs(line%second), self%wanted%noise)
            call backtrack(self, d, line%promise(self%wanted%noise))
        end associate
    end subroutine descend_by_gradient

    !> Try a step that promises this gain, and shorter ones while they could still count.
    subroutine backtrack(self, step, promise)
        type(examination), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:)
        real(dp), intent(in) :: promise
        integer, parameter :: max_trials = 16
        real(dp) :: t
        integer :: trial

        t = 1
        do trial = 1, max_trials
            if (.not. t*(2 - t)*promise > self%tolerance) return
            call self%near%evaluate(t, step)
            if (self%near%last%value < self%near%centre%value - &
                max(self%tolerance, 0.1_dp*t*promise)) return
            t = t/3
        end do
    end subroutine backtrack

    !> Go on past the lowest point, for as long as f falls.
    subroutine extrapolate(self)
        type(examination), intent(inout) :: self
        integer, parameter :: max_trials = 40
        real(dp) :: t, before
        integer :: trial

        self%direction(:) = self%near%lowest%u - self%near%centre%u
        t = 1
        do trial = 1, max_trials
            t = 3*t
            before = self%near%lowest%value
            call self%near%evaluate(t, self%direction)
            if (.not. self%near%last%value < before) return
        end do
    end subroutine extrapolate

    !> Whether the centre lies on a kink that runs across the axes, along which the search is blind.
    !> Close to a kink f changes linearly, and unless the kink follows the axes, by an amount that
    !> depends on the signs of the moves. These patterns give each pair both relative signs.
    subroutine find_ridge(self, found)
        class(examination), intent(inout) :: self
        logical, intent(out) :: found
        real(dp), parameter :: t = 1.0e-3_dp
        real(dp) :: second, least, greatest, spread
        logical :: raised
        integer :: k, bit, side, free

        found = .false.
        free = count(is_free(self%lines))
        if (free < 2 .or. self%is_noisy()) return
        least = infinity
        greatest = -infinity
        do bit = 0, exponent(real(size(self%axes) - 1, dp))
            self%direction(:) = 0
            do k = 1, size(self%axes)
                if (.not. is_free(self%lines(k))) cycle
                self%direction(self%axes(k)) = merge(-1, 1, btest(2*k - 2, bit))*self%lines(k)%step
            end do
            second = 0
            do side = -1, 1, 2
                call self%near%evaluate(side*t, self%direction)
                second = second + (self%near%last%value - self%near%centre%value)
            end do
            least = min(least, second)
            greatest = max(greatest, second)
        end do
        spread = greatest - least - 2*free*t**2*sum(abs(self%lines%second), is_free(self%lines))
        found = spread > max(t*self%wanted%target/100, 8*self%rounding, 8*self%floor, &
            256*self%near%eval%base%precision*abs(self%near%centre%value))
        if (found .and. self%estimates == 0) call measure_noise(self, raised)
        found = found .and. spread > 8*self%noise
    end subroutine find_ridge

    !> Whether the centre lies at the foot of a pole or a logarithm, as near as rounding allows.
    !> Much of the reduction is then undone by a tiny move, and each decade of distance undoes no
    !> more than the one before.
    subroutine find_pole(self, found)
        class(examination), intent(inout) :: self
        logical, intent(out) :: found
        real(dp) :: deltas(4), reduction
        integer :: k

        reduction = self%history%start_value - self%near%centre%value
        found = reduction > 0
        if (.not. found) return
        self%direction(:) = self%history%start - self%near%centre%x
        if (allocated(self%near%constraints)) then
            do k = 1, self%near%constraints%rank
                self%direction(self%near%constraints%basic(k)) = 0
            end do
        end if
        do k = 1, size(deltas)
            call self%near%evaluate(10.0_dp**(k - 11), self%direction)
            deltas(k) = self%near%last%value - self%near%centre%value
            found = deltas(k) > reduction/8
            if (.not. found) return
        end do
        found = all(deltas(2:) >= deltas(:3)) .and. all(deltas(3:) - deltas(2:3) <= &
            1.1_dp*(deltas(2:3) - deltas(:2)) + 16*eps*reduction) .and. (deltas(2) > &
            deltas(1) .or. self%history%has_diverged(self%near%centre%x, self%near%centre%value))
    end subroutine find_pole

    elemental logical function is_free(line)
        type(parabola), intent(in) :: line
        is_free = line%kind == resolved .and. .not. line%one_sided
    end function is_free

end module thalweg_examination
